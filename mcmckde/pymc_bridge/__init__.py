"""All that imports PyMC or PyTensor. Internal, and loaded only when needed."""

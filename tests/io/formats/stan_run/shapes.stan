parameters {
  real mu;
  real<lower=0> rate;
  real<lower=2, upper=5> share;
  ordered[2] cut;
  simplex[3] p;
}
model {
  mu ~ normal(1, 2);
  rate ~ gamma(8, 5);
  (share - 2) / 3 ~ beta(3, 4);
  cut ~ std_normal();
  p ~ dirichlet([6, 4, 2]');
}
generated quantities {
  real noise = normal_rng(mu, 1);
}

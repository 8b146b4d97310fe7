// The joint model as a statistician would first write it: vectorised, with every latent sampled.
// The first index of the two-element arrays is the pressure: 1 systolic, 2 diastolic.
data {
  int<lower=1> people;
  int<lower=2> readings;
  int<lower=1> groups;
  vector[people] clinic[2, readings];
  vector[people] home[2, readings];
  vector[people] age;
  vector[people] time;
  vector[people] event;
  int<lower=1, upper=groups> group[people];
  vector[8] centering;
  vector[2] m_M;
  vector[2] m_Delta;
  vector[2] sigma2_M;
  vector[2] sigma2_Delta;
  vector[2] alpha_clinic;
  vector[2] theta_clinic;
  vector[2] alpha_home;
  vector[2] theta_home;
}
parameters {
  vector[people] M[2];
  vector[people] Delta[2];
  vector<lower=0>[people] tau_clinic[2];
  vector<lower=0>[people] tau_home[2];
  vector[8] beta;
  vector<lower=0>[groups] B;
  vector<lower=0>[groups] theta;
}
model {
  vector[people] level = log(B)[group] - dot_product(beta, centering);
  vector[people] slope = theta[group];
  for (p in 1:2) {
    vector[people] sigma_clinic = inv_sqrt(tau_clinic[p]);
    vector[people] sigma_home = inv_sqrt(tau_home[p]);
    vector[people] clinic_mean = M[p] - Delta[p];
    vector[people] home_mean = M[p] + Delta[p];
    int first = 4 * (p - 1);
    M[p] ~ normal(m_M[p], sqrt(sigma2_M[p]));
    Delta[p] ~ normal(m_Delta[p], sqrt(sigma2_Delta[p]));
    tau_clinic[p] ~ gamma(alpha_clinic[p], alpha_clinic[p] / theta_clinic[p]);
    tau_home[p] ~ gamma(alpha_home[p], alpha_home[p] / theta_home[p]);
    for (j in 1:readings) {
      clinic[p, j] ~ normal(clinic_mean, sigma_clinic);
      home[p, j] ~ normal(home_mean, sigma_home);
    }
    level += beta[first + 1] * M[p] + beta[first + 2] * fabs(Delta[p])
             + beta[first + 3] * sigma_clinic + beta[first + 4] * sigma_home;
  }
  beta ~ cauchy(0, 100);
  B ~ normal(0, 2);
  theta ~ normal(0, 2);
  target += dot_product(event, level + slope .* (age + time));
  target += -sum(exp(level + slope .* age) .* expm1(slope .* time) ./ slope);
}

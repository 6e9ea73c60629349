/* Weighted averages over the cells of each replica. This follows cells.c. Sums are taken lane by
   lane, which vectorises, and gives the same digits on every rank. */

enum { SPECIES = D - (S > 0), AVERAGES = SPECIES + 1 + OBSERVED };

static double sum_of_lanes(const double *lanes) {
  double sum = 0;
  FOR(l, LANES) sum += lanes[l];
  return sum;
}

/* By which sums are divided, so that what is alike in all cells has exactly that mean. */
static double total(int64_t n, const double *weights) {
  double sums[LANES] = {0};
  for (int64_t j = 0; j < n; j++) sums[j % LANES] += weights[j];
  return sum_of_lanes(sums);
}

/* Of weights·(x - a)·(y - b) */
static double product(int64_t n, const double *weights, const double *x, double a, const double *y,
                      double b) {
  double sums[LANES] = {0};
  for (int64_t j = 0; j < n; j += LANES) {
    int lanes = n - j < LANES ? n - j : LANES;
    for (int l = 0; l < lanes; l++) sums[l] += weights[j + l] * (x[j + l] - a) * (y ? y[j + l] - b : 1);
  }
  return sum_of_lanes(sums);
}

/* The means of the species in the first row of each result, and then their covariance. */
void moments(int64_t replicas, int64_t n, const double cells[][D][n], const double weights[][n],
             double *result) {
  for (int64_t r = 0; r < replicas; r++) {
    double *mean = result + r * (SPECIES + 1) * SPECIES, *covariance = mean + SPECIES;
    FOR(i, SPECIES) mean[i] = product(n, weights[r], cells[r][i], 0, 0, 0);
    FOR(i, SPECIES) FOR(j, i + 1)
      covariance[i * SPECIES + j] = covariance[j * SPECIES + i] =
          product(n, weights[r], cells[r][i], mean[i], cells[r][j], mean[j]);
  }
}

PASS add_rates(const double *restrict c, const double *restrict gains, int lanes, int64_t n,
               const double *restrict cells, const double *restrict weights,
               double sums[restrict AVERAGES + 1][LANES]) {
#pragma GCC ivdep
  for (int l = 0; l < lanes; l++) {
    double x[D], k[RATES], least = 0;
    EACH(i, D) x[i] = cells[i * n + l];
    rates(x, c, k);
    EACH(m, M) k[MOVED[m]] += MOVE[m] * k[D + 1 + MOVER[m]] * k[SIZES + MOVER[m]];
    EACH(i, SPECIES) sums[i][l] += weights[l] * (k[i] + (gains[i] * k[D] - k[DEATH + 1]) * x[i]);
    sums[SPECIES][l] += weights[l] * k[D];
    EACH(i, OBSERVED) sums[SPECIES + 1 + i][l] += weights[l] * k[DEATH + 1 + i];
    EACH(j, SHARES - D) least = smaller(least, k[D + j]);
    sums[AVERAGES][l] += smaller(least, k[DEATH + 1]);
  }
}

/* Of R, with what bursts make, division `gains` and death takes; of Γ; and of what is observed.
   Last comes a number that is negative if the rate or chance of any event is. */
void mean_rates(int64_t replicas, const double c[][C], const double *gains, int64_t n,
                const double cells[][D][n], const double weights[][n],
                double result[][AVERAGES + 1]) {
  for (int64_t r = 0; r < replicas; r++) {
    double sums[AVERAGES + 1][LANES] = {{0}};
    for (int64_t j = 0; j < n; j += LANES)
      add_rates(c[r], gains, n - j < LANES ? n - j : LANES, n, &cells[r][0][j], &weights[r][j], sums);
    double weight = total(n, weights[r]);
    FOR(i, AVERAGES + 1) result[r][i] = sum_of_lanes(sums[i]) / weight;
  }
}

/* The rates of each of n cells. */
void evaluate(const double *c, int64_t n, const double cells[D][n], double result[RATES][n]) {
  for (int64_t j = 0; j < n; j++) {
    double x[D], k[RATES];
    FOR(i, D) x[i] = cells[i][j];
    rates(x, c, k);
    FOR(i, RATES) result[i][j] = k[i];
  }
}

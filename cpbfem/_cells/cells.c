/* One time step of one replica. This follows elementary.c and the model, which defines
   D (species, and one more for the index of a state), S (states), C (coefficients), B (species
   that burst, listed in BURSTING), KILLS (whether some cells die sooner than others) and
   rates(x, c, k). There k holds R, Γ, the rates of the bursts, those of switching to each state,
   the bursts' sizes, the chance of each state for one daughter and for the other, such a death
   rate, and OBSERVED further values that only `evaluate` needs.

   Within a step the coefficients, and so the means, are given. Cells are then independent, and
   each takes its own Runge-Kutta steps: a stiff or fast-dividing cell slows no other down. */

#define LANES 128
#define FOR(i, n) for (int i = 0; i < (n); i++)
/* Unrolled, as the loop around it must be the innermost to vectorise. Over many species that is
   slow to compile, so only the rates are treated so. */
#define EACH(i, n) _Pragma("GCC unroll 1024") FOR(i, n)

enum { TIME = D, STEP, ROWS }; /* the rows of a pending cell, after its contents */
enum { FINE, NEGATIVE_CONTENT, BAD_RATE, STALLED, TOO_STIFF, CROWDED, JUMPS };
enum { SWITCHES = D + 1 + B, SIZES = SWITCHES + S, FATES = SIZES + B, DEATH = FATES + 2 * S };
enum { RATES = DEATH + 1 + OBSERVED, STATE = D - 1 };
enum { DIVIDES, CHANGES, DIES };

typedef struct {
  double length;         /* of the step */
  double tolerance;      /* of one Runge-Kutta step */
  double budget;         /* Runge-Kutta steps left for the average cell */
  double grown;          /* set to the cells at its end, over those at its start */
  double shape;          /* of a beta partition; 0 for fixed fractions */
  double offspring;      /* 2, or 1 along lineages */
  double fraction[D], other[D]; /* the daughters' fixed shares, or NaN where one is drawn */
  double negligible[D];  /* a content below which errors count as absolute */
  double start[C], change[C]; /* the coefficients are linear in time */
} Step;

/* Cells that are worked on together. Row D of the rates is for the hazard of a jump, which is a
   division, a burst, a switch or death: the integral of all their rates. */
typedef struct {
  double row[ROWS][LANES];
  double k[7][D + 1][LANES];  /* the rates at the stages */
  double slope[D + 1][LANES]; /* their average up to a stage, and in the end over the step */
  double bulge[D + 1][LANES]; /* the quartic term of the dense output */
  double error[LANES];        /* over that allowed; NaN if a stage was not finite */
  double chance[LANES];       /* a uniform random number */
  double part[LANES];         /* how much of the attempted step the cell takes */
  double outcome[LANES];
} __attribute__((aligned(64))) Batch;

/* Dormand and Prince's pair of orders 5 and 4, with its dense output of order 4. */
static const double NODE[7] = {0, 1. / 5, 3. / 10, 4. / 5, 8. / 9, 1, 1};
static const double WEIGHT[7][7] = {
    {0},
    {1. / 5},
    {3. / 40, 9. / 40},
    {44. / 45, -56. / 15, 32. / 9},
    {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
    {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
    {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84}};
static const double ERROR[7] = {71. / 57600,      0,         -71. / 16695, 71. / 1920,
                                -17253. / 339200, 22. / 525, -1. / 40};
static const double BULGE[7] = {-12715105075. / 11282082432,  0,
                                87487479700. / 32700410799,   -10690763975. / 1880347072,
                                701980252875. / 199316789632, -1453857185. / 822651844,
                                69997945. / 29380423};

/* The loops over lanes are kept short and apart, so that each one vectorises. */
#define PASS static __attribute__((noinline)) void

INLINE void combine(Batch *b, int lanes, int stages, const double *weight, double (*sum)[LANES]) {
  FOR(i, D + 1) for (int l = 0; l < lanes; l++) {
    double total = 0;
    EACH(s, stages) total += weight[s] * b->k[s][i][l];
    sum[i][l] = total;
  }
}

PASS stage(const Step *restrict step, Batch *restrict b, int lanes, int s) {
#pragma GCC ivdep
  for (int l = 0; l < lanes; l++) {
    double c[C], x[D], k[RATES], h = b->row[STEP][l];
    EACH(j, C) c[j] = step->start[j] + (b->row[TIME][l] + NODE[s] * h) * step->change[j];
    EACH(i, D) x[i] = b->row[i][l] + h * b->slope[i][l];
    EACH(i, D) x[i] = (x[i] + fabs(x[i])) / 2; /* a stage may overshoot zero */
    rates(x, c, k);
    EACH(j, B + S) k[D] += larger(k[D + 1 + j], 0);
    if (KILLS) k[D] += larger(k[DEATH], 0);
    EACH(i, D + 1) b->k[s][i][l] = k[i];
  }
}

PASS estimate_error(const Step *restrict step, Batch *restrict b, int lanes) {
  for (int l = 0; l < lanes; l++) b->error[l] = 0;
  FOR(i, D + 1) {
    double counts = i < D, least = i < D ? step->negligible[i] : 0.1;
    for (int l = 0; l < lanes; l++) {
      double miss = 0, size = counts * b->row[i][l] + least;
      EACH(s, 7) miss += ERROR[s] * b->k[s][i][l];
      b->error[l] += fabs(miss) / (size + b->row[STEP][l] * fabs(b->slope[i][l]));
    }
  }
  for (int l = 0; l < lanes; l++) b->error[l] = b->row[STEP][l] * b->error[l] / step->tolerance;
}

/* NaN gives `low`. */
INLINE double clamp(double x, double low, double high) {
  x = choose(x > low, x, low);
  return choose(x < high, x, high);
}

/* The rise over a share s of the step, divided by the step's length. */
INLINE double rise(const Batch *b, int i, int l, double s) {
  double mean = b->slope[i][l], first = b->k[0][i][l] - mean, last = mean - b->k[6][i][l];
  return s * (mean + (1 - s) * (first + s * (last - first + (1 - s) * b->bulge[i][l])));
}

/* A cell stops where its hazard reaches its clock. Clocks are exponential and so have no memory:
   each attempt can draw anew. */
PASS locate_jump(Batch *restrict b, int lanes) {
  double level[LANES], nudge = 1e-6;
  for (int l = 0; l < lanes; l++) {
    level[l] = -logarithm(b->chance[l]) / b->row[STEP][l];
    b->part[l] = clamp(level[l] / b->slope[D][l], 0, 1);
  }
  EACH(newton, 4) for (int l = 0; l < lanes; l++) {
    double s = b->part[l], here = rise(b, D, l, s);
    b->part[l] = clamp(s - nudge * (here - level[l]) / (rise(b, D, l, s + nudge) - here), 0, 1);
  }
  for (int l = 0; l < lanes; l++) {
    b->part[l] = choose(level[l] < b->slope[D][l], b->part[l], 1);
    b->outcome[l] = choose(level[l] < b->slope[D][l], JUMPS, FINE);
  }
}

PASS accept_or_reject(const Step *restrict step, Batch *restrict b, int lanes) {
  double total[LANES];
  for (int l = 0; l < lanes; l++) total[l] = b->k[0][D][l];
  FOR(i, D) for (int l = 0; l < lanes; l++) {
    double x = b->row[i][l] + b->row[STEP][l] * rise(b, i, l, b->part[l]), outcome = b->outcome[l];
    /* Only where the whole step ends below zero was its last rate taken at zero. */
    double end = b->row[i][l] + b->row[STEP][l] * b->slope[i][l];
    b->outcome[l] = choose((x < 0) & (end < 0) & (b->k[6][i][l] < 0), NEGATIVE_CONTENT, outcome);
    b->row[i][l] = choose(b->error[l] <= 1, choose(x > 0, x, 0), b->row[i][l]);
    total[l] += b->k[0][i][l];
  }
  for (int l = 0; l < lanes; l++) {
    double t = b->row[TIME][l], h = b->row[STEP][l], error = b->error[l], part = b->part[l];
    double outcome = b->outcome[l];
    double next = h * clamp(0.8 / sqrt(sqrt(error)), 0.2, 4);
    outcome = choose(error <= 1, outcome, choose(next < 1e-13 * step->length, STALLED, FINE));
    outcome = choose(b->k[0][D][l] < 0, BAD_RATE, outcome);
    b->outcome[l] = choose(fabs(total[l]) < INFINITY, outcome, BAD_RATE);
    double left = step->length - t - choose(error <= 1, part * h, 0); /* exactly 0 at the end */
    b->row[TIME][l] = step->length - left;
    b->row[STEP][l] = smaller(next, step->length - b->row[TIME][l]);
  }
}

/* Try one Runge-Kutta step for each cell. */
static void attempt(const Step *step, Batch *b, int lanes, uint64_t *random) {
  EACH(s, 7) {
    combine(b, lanes, s, WEIGHT[s], b->slope);
    stage(step, b, lanes, s);
  }
  combine(b, lanes, 7, BULGE, b->bulge);
  estimate_error(step, b, lanes);
  for (int l = 0; l < lanes; l++) b->chance[l] = uniform(random);
  locate_jump(b, lanes);
  accept_or_reject(step, b, lanes);
}

static void rates_in_lane(const Step *step, const Batch *batch, int l, double *k) {
  double c[C], x[D];
  FOR(j, C) c[j] = step->start[j] + batch->row[TIME][l] * step->change[j];
  FOR(i, D) x[i] = batch->row[i][l];
  rates(x, c, k);
}

/* The state on which a uniform number falls. Round-off leaves it on the last that has a chance. */
static int state_at(double drawn, const double *chances) {
  int state = 0;
  FOR(j, S) if (chances[j] > 0 && drawn >= 0) state = j, drawn -= chances[j];
  return state;
}

/* Leave one daughter in her mother's lane, and write the other to a column of `pending`.
   Returns whether that one is kept. */
static int divide(const Step *step, Batch *batch, int l, int64_t stride, double *pending,
                  uint64_t *random) {
  double drawn = step->shape > 0 ? symmetric_beta(step->shape, random) : 0, k[RATES];
  if (S) rates_in_lane(step, batch, l, k);
  FOR(i, D) {
    int is_drawn = step->fraction[i] != step->fraction[i];
    pending[i * stride] = (is_drawn ? 1 - drawn : step->other[i]) * batch->row[i][l];
    batch->row[i][l] *= is_drawn ? drawn : step->fraction[i];
  }
  if (S) {
    batch->row[STATE][l] = state_at(uniform(random), k + FATES);
    pending[STATE * stride] = state_at(uniform(random), k + FATES + S);
  }
  pending[TIME * stride] = batch->row[TIME][l];
  pending[STEP * stride] = batch->row[STEP][l];
  if (step->offspring == 2) return 1;
  if (uniform(random) < 0.5) FOR(i, D) batch->row[i][l] = pending[i * stride];
  return 0;
}

/* What a cell that jumps does, with the chance of each rate where it is. A burst or a switch is
   carried out. */
static int jump(const Step *step, Batch *batch, int l, uint64_t *random) {
  double k[RATES], total = 0;
  rates_in_lane(step, batch, l, k);
  FOR(j, 1 + B + S) total += larger(k[D + j], 0);
  double dying = KILLS ? larger(k[DEATH], 0) : 0, drawn = (total + dying) * uniform(random);
  FOR(j, B) if ((drawn -= larger(k[D + 1 + j], 0)) < 0) {
    batch->row[BURSTING[j]][l] -= k[SIZES + j] * logarithm(uniform(random));
    return CHANGES;
  }
  FOR(j, S) if ((drawn -= larger(k[SWITCHES + j], 0)) < 0) {
    batch->row[STATE][l] = j;
    return CHANGES;
  }
  return drawn < dying ? DIES : DIVIDES;
}

/* Take n of m cells, evenly spaced from a random offset, so that each has the same chance.
   If more have died than were born, some are taken twice. */
static void thin(int64_t m, int64_t stride, const double *from, int64_t n, double to[D][n],
                 uint64_t *random) {
  double offset = uniform(random), spacing = (double)m / n;
  for (int64_t j = 0; j < n; j++) {
    int64_t kept = (j + offset) * spacing;
    FOR(i, D) to[i][j] = from[i * stride + (kept < m ? kept : m - 1)];
  }
}

/* Take the cells `before` through the step, and thin them and their offspring into `after`.
   Returns FINE, or what went wrong, with the cell at fault in the first column of `after`. */
int advance(Step *step, uint64_t random, int64_t n, const double before[D][n],
            double after[D][n], int64_t room, double work[ROWS + D][room]) {
  double(*pending)[room] = work, (*done)[room] = work + ROWS;
  int64_t waiting = 0, taken = 0, finished = 0;
  Batch batch;
  while (waiting > 0 || taken < n) {
    for (; waiting < LANES && taken < n; waiting++, taken++) {
      FOR(i, D) pending[i][waiting] = before[i][taken];
      pending[TIME][waiting] = 0;
      pending[STEP][waiting] = step->length;
    }
    int lanes = waiting < LANES ? waiting : LANES;
    if (finished + waiting + lanes >= room) return CROWDED;
    if ((step->budget -= (double)lanes / n) < 0) return TOO_STIFF;
    waiting -= lanes;
    FOR(i, ROWS) memcpy(batch.row[i], &pending[i][waiting], lanes * sizeof(double));
    attempt(step, &batch, lanes, &random);

    /* Outcomes are random, so branches on them would be mispredicted: count instead. */
    int eventful[LANES], events = 0, dead[LANES] = {0};
    for (int l = 0; l < lanes; l++) {
      eventful[events] = l;
      events += batch.outcome[l] != FINE;
    }
    for (int e = 0; e < events; e++) {
      int l = eventful[e];
      if (batch.outcome[l] != JUMPS) {
        FOR(i, D) after[i][0] = batch.row[i][l];
        return batch.outcome[l];
      }
      int event = B || S || KILLS ? jump(step, &batch, l, &random) : DIVIDES;
      dead[l] = event == DIES;
      if (event != DIVIDES)
        step->budget += 1. / n; /* its step was short for no stiffness */
      else
        waiting += divide(step, &batch, l, room, &pending[0][waiting], &random);
    }
    for (int l = 0; l < lanes; l++) {
      if (KILLS && dead[l]) continue;
      int arrived = batch.row[TIME][l] >= step->length;
      FOR(i, D) done[i][finished] = batch.row[i][l];
      FOR(i, ROWS) pending[i][waiting] = batch.row[i][l];
      finished += arrived;
      waiting += !arrived;
    }
  }
  if (finished < n / 4) return CROWDED; /* too few are left, and a shorter step is the cure too */
  step->grown = (double)finished / n;
  thin(finished, room, done[0], n, after, &random);
  return FINE;
}

/* The rates of n cells. */
void evaluate(const double *restrict c, int64_t n, const double *restrict cells,
              double *restrict result) {
#pragma GCC ivdep
  for (int64_t j = 0; j < n; j++) {
    double x[D], k[RATES];
    EACH(i, D) x[i] = cells[i * n + j];
    rates(x, c, k);
    EACH(i, RATES) result[i * n + j] = k[i];
  }
}

/* One time step of the replicas. This follows elementary.c and the model, which defines
   D (species, and one more for the index of a state), S (states), C (coefficients), B (bursts and
   then reactions, of which the first are the BURSTS), M (changes that those make: in each, the
   MOVER changes the species MOVED by MOVE times its size), COUNTED (whether each species is),
   KILLS (whether some cells die sooner than others), BINOMIAL, V (species whose share varies
   between mothers) and rates(x, c, k). There k holds R, Γ, the rates of the B, those of switching
   to each state, the sizes of the B, the chance of each state for one daughter and for the other,
   those shares, such a death rate, and OBSERVED further values.

   Within a step the coefficients, and so the means, are given. Cells are then independent, and
   each takes its own Runge-Kutta steps: a stiff or fast-dividing cell slows no other down.

   A cell stands for a share of its replica, which is its weight. Death lowers that, and a rare
   state gets many light cells. */

#define LANES 128
#define FOR(i, n) for (int i = 0; i < (n); i++)
/* Unrolled, as the loop around it must be the innermost to vectorise. Over many species that is
   slow to compile, so only the rates are treated so. */
#define EACH(i, n) _Pragma("GCC unroll 1024") FOR(i, n)

enum { WEIGHTED = S || KILLS, LOSS = D }; /* the loss is -ln of the weight */
enum { N = D + WEIGHTED, HAZARD = N };    /* the variables of a cell, and a row after their rates */
enum { TIME = N, STEP, ROWS };            /* the rows of a pending cell, after its variables */
enum { FINE, NEGATIVE_CONTENT, BAD_RATE, STALLED, TOO_STIFF, CROWDED, BAD_SHARE, LACKING, JUMPS };
enum { SWITCHES = D + 1 + B, SIZES = SWITCHES + S, FATES = SIZES + B, SHARES = FATES + 2 * S };
enum { DEATH = SHARES + V, RATES = DEATH + 1 + OBSERVED, STATE = D - 1, KINDS = S ? S : 1 };

typedef struct {
  double length;         /* of the step */
  double tolerance;      /* of one Runge-Kutta step */
  double budget;         /* Runge-Kutta steps left for the average cell */
  double grown;          /* set to the cells at its end, over those at its start */
  double shape;          /* of a beta partition; 0 for fixed fractions */
  double offspring;      /* 2, or 1 along lineages */
  double fraction[D], other[D]; /* the daughters' fixed shares, or NaN where they vary */
  double negligible[D];  /* a content below which errors count as absolute */
  double start[C], change[C], bend[C]; /* the coefficients are quadratic in time */
  double unit[KINDS];    /* set to the weight of a cell in each state */
} Step;

/* Cells that are worked on together. The hazard is that of a jump, which is a division, a burst, a
   reaction or a switch: the integral of all their rates. */
typedef struct {
  double row[ROWS][LANES];
  double k[7][N + 1][LANES];  /* the rates at the stages */
  double slope[N + 1][LANES]; /* their average up to a stage, and in the end over the step */
  double bulge[N + 1][LANES]; /* the quartic term of the dense output */
  double weight[LANES];       /* at the start of the attempt */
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
  FOR(i, N + 1) for (int l = 0; l < lanes; l++) {
    double total = 0;
    EACH(s, stages) total += weight[s] * b->k[s][i][l];
    sum[i][l] = total;
  }
}

INLINE double coefficient(const Step *step, int j, double time) {
  return step->start[j] + time * (step->change[j] + time * step->bend[j]);
}

/* A switch into a state of lighter cells comes sooner, and moves only that much of the weight. */
INLINE double hastened(const Step *step, int state, double weight, double rate) {
  double sooner = rate * weight / step->unit[state], soonest = 1 / (KINDS * step->length);
  return larger(larger(rate, 0), smaller(sooner, soonest));
}

PASS stage(const Step *restrict step, Batch *restrict b, int lanes, int s) {
#pragma GCC ivdep
  for (int l = 0; l < lanes; l++) {
    double c[C], x[D], k[RATES], h = b->row[STEP][l];
    EACH(j, C) c[j] = coefficient(step, j, b->row[TIME][l] + NODE[s] * h);
    EACH(i, D) x[i] = b->row[i][l] + h * b->slope[i][l];
    EACH(i, D) x[i] = (x[i] + fabs(x[i])) / 2; /* a stage may overshoot zero */
    rates(x, c, k);
    EACH(j, B) k[D] += larger(k[D + 1 + j], 0);
    EACH(j, S) k[D] += hastened(step, j, b->weight[l], k[SWITCHES + j]);
    EACH(i, D) b->k[s][i][l] = k[i];
    if (WEIGHTED) b->k[s][LOSS][l] = larger(k[DEATH], 0);
    b->k[s][HAZARD][l] = k[D];
  }
}

PASS estimate_error(const Step *restrict step, Batch *restrict b, int lanes) {
  for (int l = 0; l < lanes; l++) b->error[l] = 0;
  FOR(i, N + 1) {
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
    b->part[l] = clamp(level[l] / b->slope[HAZARD][l], 0, 1);
  }
  EACH(newton, 4) for (int l = 0; l < lanes; l++) {
    double s = b->part[l], here = rise(b, HAZARD, l, s);
    b->part[l] = clamp(s - nudge * (here - level[l]) / (rise(b, HAZARD, l, s + nudge) - here), 0, 1);
  }
  for (int l = 0; l < lanes; l++) {
    b->part[l] = choose(level[l] < b->slope[HAZARD][l], b->part[l], 1);
    b->outcome[l] = choose(level[l] < b->slope[HAZARD][l], JUMPS, FINE);
  }
}

PASS accept_or_reject(const Step *restrict step, Batch *restrict b, int lanes) {
  double total[LANES];
  for (int l = 0; l < lanes; l++) total[l] = b->k[0][HAZARD][l];
  FOR(i, N) for (int l = 0; l < lanes; l++) {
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
    outcome = choose(b->k[0][HAZARD][l] < 0, BAD_RATE, outcome);
    b->outcome[l] = choose(fabs(total[l]) < INFINITY, outcome, BAD_RATE);
    double left = step->length - t - choose(error <= 1, part * h, 0); /* exactly 0 at the end */
    b->row[TIME][l] = step->length - left;
    b->row[STEP][l] = smaller(next, step->length - b->row[TIME][l]);
  }
}

/* Try one Runge-Kutta step for each cell. */
static void attempt(const Step *step, Batch *b, int lanes, uint64_t *random) {
  if (S) for (int l = 0; l < lanes; l++) b->weight[l] = exponential(-b->row[LOSS][l]);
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
  FOR(j, C) c[j] = coefficient(step, j, batch->row[TIME][l]);
  FOR(i, D) x[i] = batch->row[i][l];
  rates(x, c, k);
}

/* Draw a daughter's state. One of lighter cells is drawn more often, and gets less weight. */
static void draw_state(const Step *step, const double *chances, double weight, double *state,
                       double *loss, uint64_t *random) {
  double odds[KINDS], total = 0;
  FOR(j, S) total += odds[j] = larger(chances[j], smaller(chances[j] * weight / step->unit[j], 0.1));
  double drawn = total * uniform(random);
  int chosen = 0; /* round-off leaves it on the last that has a chance */
  FOR(j, S) if (odds[j] > 0 && drawn >= 0) chosen = j, drawn -= odds[j];
  *state = chosen;
  *loss -= logarithm(chances[chosen] * total / odds[chosen]);
}

/* Leave one daughter in her mother's lane, and write the other to a column of `pending`.
   Returns the number of those that are kept beside the first, or minus what went wrong. */
static int divide(const Step *step, Batch *batch, int l, const double *k, int64_t stride,
                  double *pending, uint64_t *random) {
  double drawn = step->shape > 0 ? symmetric_beta(step->shape, random) : 0;
  FOR(i, V) if (step->other[i] != step->other[i] && !(fabs(k[SHARES + i] - 0.5) < 0.5 + 1e-6))
    return -BAD_SHARE;
  FOR(i, ROWS) pending[i * stride] = batch->row[i][l];
  FOR(i, D) {
    double first = step->fraction[i], second = step->other[i];
    if (first != first) {
      first = i < V ? clamp(k[SHARES + i], 0, 1) : drawn;
      if (BINOMIAL && !COUNTED[i]) first = binomial_share(batch->row[i][l], first, random);
      second = 1 - first;
    }
    if (COUNTED[i] && fabs(first + second - 1) < 0.5) { /* neither reset nor copied */
      pending[i * stride] -= batch->row[i][l] = binomial(batch->row[i][l], first, random);
      continue;
    }
    pending[i * stride] *= second;
    batch->row[i][l] *= first;
  }
  if (S) {
    double weight = batch->weight[l], *state = &pending[STATE * stride];
    draw_state(step, k + FATES, weight, &batch->row[STATE][l], &batch->row[LOSS][l], random);
    draw_state(step, k + FATES + S, weight, state, &pending[LOSS * stride], random);
  }
  if (step->offspring == 2) return 1;
  if (uniform(random) < 0.5) FOR(i, N) batch->row[i][l] = pending[i * stride];
  return 0;
}

/* A burst or a reaction. A burst of molecules is geometric. */
static int fire(Batch *batch, int l, int j, const double *k, uint64_t *random) {
  double size = k[SIZES + j];
  if (j < BURSTS) {
    double drawn = -logarithm(uniform(random));
    size = COUNTED[MOVED[j]] ? floor(drawn / log1p(1 / size)) : size * drawn;
  }
  FOR(m, M) if (MOVER[m] == j && batch->row[MOVED[m]][l] + MOVE[m] * size < 0) return -LACKING;
  FOR(m, M) if (MOVER[m] == j) batch->row[MOVED[m]][l] += MOVE[m] * size;
  return 0;
}

/* Carry out what a cell that jumps does, with the chance of each rate where it is. It may write
   one more cell to `pending`, and returns as `divide` does. */
static int jump(Step *step, int64_t n, Batch *batch, int l, int64_t stride, double *pending,
                uint64_t *random) {
  double k[RATES], switches[KINDS], drawn = 0;
  if (B || S || V) rates_in_lane(step, batch, l, k);
  if (B || S) {
    FOR(j, 1 + B) drawn += larger(k[D + j], 0);
    FOR(j, S) drawn += switches[j] = hastened(step, j, batch->weight[l], k[SWITCHES + j]);
    drawn *= uniform(random);
    if (drawn >= k[D]) step->budget += 1. / n; /* its step was short for no stiffness */
    drawn -= larger(k[D], 0);
  }
  if (!(B || S) || drawn < 0) return divide(step, batch, l, k, stride, pending, random);
  FOR(j, B) if ((drawn -= larger(k[D + 1 + j], 0)) < 0) return fire(batch, l, j, k, random);
  FOR(j, S) if ((drawn -= switches[j]) < 0) {
    double moved = k[SWITCHES + j] / switches[j];
    FOR(i, ROWS) pending[i * stride] = batch->row[i][l];
    batch->row[STATE][l] = j;
    if (moved > 1 - 1e-9) return 0;
    batch->row[LOSS][l] -= logarithm(moved);
    pending[LOSS * stride] -= log1p(-moved);
    return 1;
  }
  return 0;
}

/* Of the m cells `from`, take `count` of one state with chances as their weights, evenly spaced
   from a random offset. Some may be taken twice. */
static void thin(int64_t m, int64_t room, double from[N + 1][room], int state, double total,
                 int64_t count, int64_t n, double *to, uint64_t *random) {
  double spacing = total / count, next = uniform(random) * spacing, passed = 0;
  int64_t last = 0, taken = 0;
  for (int64_t j = 0; j < m; j++) {
    if (S && from[STATE][j] != state) continue;
    for (passed += from[N][last = j]; next < passed && taken < count; next += spacing, taken++)
      FOR(i, D) to[i * n + taken] = from[i][j];
  }
  for (; taken < count; taken++) FOR(i, D) to[i * n + taken] = from[i][last];
}

/* Thin each state by itself. Half of the n cells are shared out equally, and half by weight. */
static int thin_states(Step *step, int64_t m, int64_t room, double done[N + 1][room], int64_t n,
                       double after[D][n], double *weights, uint64_t *random) {
  double totals[KINDS] = {0}, total = 0, share = 0;
  for (int64_t j = 0; j < m; j++) done[N][j] = WEIGHTED ? exponential(-done[LOSS][j]) : 1;
  for (int64_t j = 0; j < m; j++) totals[S ? (int)done[STATE][j] : 0] += done[N][j];
  int present = 0, placed = 0;
  FOR(j, KINDS) total += totals[j], present += totals[j] > 1e-280;
  step->grown = WEIGHTED ? total : total / n;
  if (!(step->grown > 0.25) && n > 1) return CROWDED; /* a shorter step is the cure for this too */
  int64_t first = 0;
  FOR(j, KINDS) if (totals[j] > 1e-280) {
    share += (totals[j] / total + 1. / present) / 2;
    int64_t end = ++placed == present ? n : placed + (int64_t)(share * (n - present));
    thin(m, room, done, j, totals[j], end - first, n, &after[0][first], random);
    for (int64_t i = first; i < end; i++) weights[i] = totals[j] / total / (end - first);
    first = end;
  }
  return FINE;
}

/* Take the cells `before` through the step, and thin them and their offspring into `after`. Their
   `weights` are replaced. Returns FINE, or what went wrong, with the cell at fault first in `after`. */
static int advance_one(Step *step, uint64_t random, int64_t n, const double before[D][n],
                       double after[D][n], double *weights, int64_t room,
                       double work[ROWS + N + 1][room]) {
  double(*pending)[room] = work, (*done)[room] = work + ROWS;
  int64_t waiting = 0, taken = 0, finished = 0;
  Batch batch;
  FOR(j, S) step->unit[j] = n > 1 ? 1e-300 : 1; /* a single lineage is never split */
  if (S) for (int64_t j = 0; j < n; j++) step->unit[(int)before[STATE][j]] = weights[j];
  while (waiting > 0 || taken < n) {
    for (; waiting < LANES && taken < n; waiting++, taken++) {
      FOR(i, D) pending[i][waiting] = before[i][taken];
      if (WEIGHTED) pending[LOSS][waiting] = -logarithm(weights[taken]);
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
    int eventful[LANES], events = 0;
    for (int l = 0; l < lanes; l++) {
      eventful[events] = l;
      events += batch.outcome[l] != FINE;
    }
    for (int e = 0; e < events; e++) {
      int l = eventful[e], is_jump = batch.outcome[l] == JUMPS;
      int more = is_jump ? jump(step, n, &batch, l, room, &pending[0][waiting], &random) : -1;
      if (more < 0) {
        FOR(i, D) after[i][0] = batch.row[i][l];
        return is_jump ? -more : batch.outcome[l];
      }
      waiting += more;
    }
    for (int l = 0; l < lanes; l++) {
      int arrived = batch.row[TIME][l] >= step->length;
      FOR(i, N) done[i][finished] = batch.row[i][l];
      FOR(i, ROWS) pending[i][waiting] = batch.row[i][l];
      finished += arrived;
      waiting += !arrived;
    }
  }
  return thin_states(step, finished, room, done, n, after, weights, &random);
}

/* The same for each replica. */
void advance(int64_t replicas, Step *steps, const uint64_t *keys, int64_t n,
             const double before[][D][n], double after[][D][n], double weights[][n], int64_t room,
             double work[][room], int64_t *outcomes) {
  for (int64_t r = 0; r < replicas; r++)
    outcomes[r] = advance_one(&steps[r], keys[r], n, before[r], after[r], weights[r], room, work);
}

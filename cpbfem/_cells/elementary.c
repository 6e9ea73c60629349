/* Elementary functions without branches, which compilers vectorise on any CPU. Calls to the C
   library's exp and log would make every loop over cells scalar. Its vector versions are missing
   on most arm64 systems, and ask for -ffast-math, which hides NaN. */

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define LN2 0.6931471805599453

INLINE uint64_t to_bits(double x) { uint64_t b; memcpy(&b, &x, 8); return b; }
INLINE double from_bits(uint64_t b) { double x; memcpy(&x, &b, 8); return x; }

/* Both values are computed first, which is what lets a compiler blend them and not branch. */
INLINE double choose(int test, double yes, double no) { return test ? yes : no; }

/* Unlike fmin and fmax, these pass NaN on. */
INLINE double smaller(double a, double b) { return choose((a < b) | (a != a), a, b); }
INLINE double larger(double a, double b) { return choose((a > b) | (a != a), a, b); }

/* 2^k exp(r) with |r| <= ln(2)/2, and Taylor's series for exp(r). Relative error below 1e-12. */
INLINE double exponential(double x) {
  double shifted = x * (1 / LN2) + 0x1.8p52; /* rounds, and leaves k in the low bits */
  double r = x - (shifted - 0x1.8p52) * LN2, r2 = r * r, r4 = r2 * r2;
  double low = 1 + r + r2 * (1. / 2 + r * (1. / 6));
  double middle = 1. / 24 + r * (1. / 120) + r2 * (1. / 720 + r * (1. / 5040));
  double high = 1. / 40320 + r * (1. / 362880) + r2 * (1. / 3628800);
  double value = (low + r4 * (middle + r4 * high)) * from_bits((to_bits(shifted) + 1023) << 52);
  value = x < -708 ? 0 : value;
  return x > 709 ? INFINITY : value;
}

/* x = 2^k m with m within a factor sqrt(2) of 1, and ln m = 2 artanh((m - 1)/(m + 1)). */
INLINE double logarithm(double x) {
  uint64_t biased = (to_bits(x) + to_bits(1.0) - to_bits(0.7071067811865476)) >> 52;
  double k = from_bits(to_bits(0x1p52) | biased) - (0x1p52 + 1023);
  double m = from_bits(to_bits(x) - ((biased - 1023) << 52));
  double s = (m - 1) / (m + 1), s2 = s * s, s4 = s2 * s2;
  double low = 2 + s2 * (2. / 3) + s4 * (2. / 5 + s2 * (2. / 7));
  double high = 2. / 9 + s2 * (2. / 11) + s4 * (2. / 13 + s2 * (2. / 15));
  double value = k * LN2 + s * (low + s4 * s4 * high);
  value = x < DBL_MIN ? -INFINITY : value;
  value = x < INFINITY ? value : x;
  return x < 0 ? NAN : value;
}

INLINE int is_whole(double x) { return (fabs(x) + 0x1p52) - 0x1p52 == fabs(x); }

/* An exponent times a logarithm, such that 0^0 = 1. */
INLINE double times(double exponent, double log) { return choose(exponent == 0, 0, exponent * log); }

INLINE double power(double base, double exponent) {
  double sign = choose(is_whole(exponent / 2), 1, choose(is_whole(exponent), -1, NAN));
  return choose(base < 0, sign, 1) * exponential(times(exponent, logarithm(fabs(base))));
}

/* For a constant n below 16. */
INLINE double whole_power(double x, int n) {
  double x2 = x * x, x4 = x2 * x2, x8 = x4 * x4;
  return (n & 1 ? x : 1) * (n & 2 ? x2 : 1) * (n & 4 ? x4 : 1) * (n & 8 ? x8 : 1);
}

/* Whether the compiler has kept to IEEE arithmetic. The argument, 2.5, is unknown to it. */
int is_exact(double x) {
  double nan = logarithm(-x);
  return fabs(exponential(x) - 12.182493960703473) < 1e-9 && !is_whole(x) && nan != nan;
}

/* The next number of the SplitMix64 generator, strictly between 0 and 1. */
INLINE double uniform(uint64_t *state) {
  uint64_t z = *state += 0x9e3779b97f4a7c15;
  z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
  z = (z ^ z >> 27) * 0x94d049bb133111eb;
  return from_bits(to_bits(1.0) | (z ^ z >> 31) >> 12) - (1 - 0x1p-53);
}

/* Beta(a, a), from Student's t with 2a degrees of freedom by the polar method. */
INLINE double symmetric_beta(double a, uint64_t *state) {
  double radius = pow(uniform(state), -1 / a) - 1;
  double cosine = cos(6.283185307179586 * uniform(state));
  return 0.5 + copysign(0.5, cosine) / sqrt(1 + 1 / (radius * cosine * cosine));
}

/* The logarithm of a gamma variable, by Marsaglia and Tsang's method for the shape a + 1. */
static double log_gamma_variable(double a, uint64_t *state) {
  for (double d = a + 2. / 3;;) {
    double z = sqrt(-2 * log(uniform(state))) * cos(6.283185307179586 * uniform(state));
    double root = 1 + z / sqrt(9 * d), v = root * root * root;
    if (v > 0 && log(uniform(state)) < z * z / 2 + d - d * v + d * log(v))
      return log(d * v) + log(uniform(state)) / a;
  }
}

/* A beta share with the mean f and the binomial's variance. One molecule or less stays together. */
static double binomial_share(double molecules, double f, uint64_t *state) {
  double total = molecules - 1;
  if (total <= 0 || f == 0 || f == 1) return uniform(state) < f;
  double first = log_gamma_variable(f * total, state);
  return 1 / (1 + exp(log_gamma_variable((1 - f) * total, state) - first));
}

/* How many of n are chosen with the chance p. Of n uniform numbers the middle one has a beta law,
   and settles one half of them. */
static double binomial(double n, double p, uint64_t *state) {
  double chosen = 0;
  while (n > 32 && 0 < p && p < 1) {
    double half = floor((n + 1) / 2), first = log_gamma_variable(half, state);
    double middle = 1 / (1 + exp(log_gamma_variable(n + 1 - half, state) - first));
    if (middle < p) chosen += half, n -= half, p = (p - middle) / (1 - middle);
    else n = half - 1, p /= middle;
  }
  if (p <= 0 || p >= 1) return chosen + n * (p >= 1);
  for (; n > 0; n--) chosen += uniform(state) < p;
  return chosen;
}

/* From 0 to 1 as the level passes zero. Without a width it jumps, and is `tie` at zero. */
INLINE double ramp(double level, double width, double tie) {
  double z = larger(smaller(level / width, 1), -1);
  double sharp = choose(level == 0, tie, choose(level > 0, 1, 0));
  return choose(width > 0, 0.5 + z * (0.75 - 0.25 * z * z), sharp);
}

/* A side that has no value leaves the other. */
INLINE double blend(double a, double share, double b) {
  double mixed = b + share * (a - b), finite = choose(fabs(a) < INFINITY, a, b);
  mixed = choose(fabs(mixed) < INFINITY, mixed, finite);
  return choose(share >= 1, a, choose(share <= 0, b, mixed));
}

INLINE double is_state(double state, double index) { return choose(state == index, 1, 0); }

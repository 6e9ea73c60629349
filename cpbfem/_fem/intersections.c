/* Integrals of one element's basis times another's, over the intersection of the two.
 *
 * intersections.py defines D, SIZE, IS_BOX and COUNT, and the tables of the reference element.
 * A frame holds the images of the origin and of the unit vectors.
 */

#include <math.h>
#include <stdint.h>
#include <string.h>

typedef double Point[D];
typedef Point Frame[D + 1];
typedef double Block[SIZE][SIZE];

#define EDGE(frame, k, axis) (frame[k + 1][axis] - frame[0][axis])

/* The volume over that of the reference element, with a sign. Boxes follow the axes. */
static double determinant(const Frame a) {
#if IS_BOX
    double product = 1;
    for (int k = 0; k < D; k++) product *= EDGE(a, k, k);
    return product;
#else
    return EDGE(a, 0, 0) * EDGE(a, 1, 1) - EDGE(a, 0, 1) * EDGE(a, 1, 0);
#endif
}

/* The frame `b` in the reference coordinates of `a`. */
static void pull_back(const Frame a, const Frame b, Frame result) {
    for (int n = 0; n <= D; n++) {
#if IS_BOX
        for (int k = 0; k < D; k++) result[n][k] = (b[n][k] - a[0][k]) / EDGE(a, k, k);
#else
        double x = b[n][0] - a[0][0], y = b[n][1] - a[0][1];
        result[n][0] = (x * EDGE(a, 1, 1) - y * EDGE(a, 1, 0)) / determinant(a);
        result[n][1] = (y * EDGE(a, 0, 0) - x * EDGE(a, 0, 1)) / determinant(a);
#endif
    }
}

/* The basis at the image of a reference point. */
static inline void tabulate(const Frame frame, const Point point, double values[SIZE]) {
    double powers[D][3];
    for (int axis = 0; axis < D; axis++) {
        double x = frame[0][axis];
        for (int k = 0; k < D; k++) x += point[k] * EDGE(frame, k, axis);
        powers[axis][0] = 1, powers[axis][1] = x, powers[axis][2] = x * x;
    }
    memset(values, 0, SIZE * sizeof(double));
    for (int m = 0; m < SIZE; m++) {
        double monomial = 1;
        for (int axis = 0; axis < D; axis++) monomial *= powers[axis][EXPONENTS[m][axis]];
        for (int i = 0; i < SIZE; i++) values[i] += monomial * TO_MONOMIALS[m][i];
    }
}

/* The piece and the target are in the source's reference coordinates. */
static void add_piece(const Frame piece, const Frame target, double weight, Block block) {
    double volume = fabs(determinant(piece));
    if (volume == 0) return;
    Frame in_target;
    pull_back(target, piece, in_target);
    for (int q = 0; q < COUNT; q++) {
        double v[SIZE], w[SIZE];
        tabulate(in_target, POINTS[q], v);
        tabulate(piece, POINTS[q], w);
        for (int i = 0; i < SIZE; i++) {
            double factor = weight * volume * WEIGHTS[q] * v[i];
            for (int j = 0; j < SIZE; j++) block[i][j] += factor * w[j];
        }
    }
}

#if IS_BOX

static void add_intersection(const Frame target, double weight, Block block) {
    Frame piece;
    for (int n = 0; n <= D; n++) {
        for (int k = 0; k < D; k++) {
            double x = target[n][k];
            piece[n][k] = x < 0 ? 0 : x > 1 ? 1 : x;
        }
    }
    add_piece(piece, target, weight, block);
}

#else

#define MOST_VERTICES 24 /* six, but round-off may bend a polygon, and then each cut doubles them */

/* Keep the part of a convex polygon where a x + b y + c >= 0 (Sutherland and Hodgman). */
static int cut(Point polygon[], int count, double a, double b, double c) {
    Point old[MOST_VERTICES];
    memcpy(old, polygon, count * sizeof(Point));
    int kept = 0;
    for (int n = 0; n < count; n++) {
        const double *p = old[n], *q = old[(n + 1) % count];
        double here = a * p[0] + b * p[1] + c, there = a * q[0] + b * q[1] + c;
        if (here >= 0) memcpy(polygon[kept++], p, sizeof(Point));
        if (here * there < 0) {
            double t = here / (here - there);
            for (int k = 0; k < D; k++) polygon[kept][k] = p[k] + t * (q[k] - p[k]);
            kept++;
        }
    }
    return kept;
}

static void add_intersection(const Frame target, double weight, Block block) {
    Point polygon[MOST_VERTICES];
    memcpy(polygon, target, sizeof(Frame));
    int count = cut(polygon, 3, 1, 0, 0);
    count = cut(polygon, count, 0, 1, 0);
    count = cut(polygon, count, -1, -1, 1);
    for (int n = 2; n < count; n++) {
        Frame piece;
        memcpy(piece[0], polygon[0], sizeof(Point));
        memcpy(piece[1], polygon[n - 1], 2 * sizeof(Point));
        add_piece(piece, target, weight, block);
    }
}

#endif

/* Each of the pairs is a target, a source, and the block to which it adds. */
void integrate(int64_t count, const int64_t pairs[][3], const Frame targets[],
               const Frame sources[], const double weights[], Block blocks[]) {
    for (int64_t n = 0; n < count; n++) {
        Frame target;
        pull_back(sources[pairs[n][1]], targets[pairs[n][0]], target);
        add_intersection(target, weights[pairs[n][1]], blocks[pairs[n][2]]);
    }
}

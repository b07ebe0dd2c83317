// Kinds of fault that privacy libraries have shipped, as a C caller would meet them.
#define _POSIX_C_SOURCE 200809L
#include <sys/wait.h>
#include <unistd.h>

#include "check.h"

// The standard error of the worst answer, which must be at least `least` and within 0.1% of it.
#define NOISE_IS(least, workload, options)                                                          \
  do {                                                                                              \
    const double sigma = sqrt(predicted(make_plan(workload, options), options, GEODP_FACT_MAX_VARIANCE)); \
    CHECK(sigma >= (least) && sigma <= (least) * 1.001);                                            \
  } while (0)

static void sigma_is_never_below_the_exact_one(void) {
  const double cases[][3] = {{10, 1e-5, 0.49988861970900852}, {1, 0.5, 0.50706503147633136},
                             {1, 1e-5, 3.7306316348159419}};
  for (size_t i = 0; i < COUNT(cases); i++) {
    const geodp_options options = choose(GEODP_METHOD_GAUSSIAN, cases[i][0], cases[i][1], 0);
    NOISE_IS(cases[i][2], named(GEODP_FACTOR_IDENTITY, 1), &options);
  }
}

static void a_senseless_budget_is_refused_by_name(void) {
  const double values[] = {0, -1, NAN, INFINITY, 1e-300};
  geodp_options options = unit_gaussian();
  for (size_t i = 0; i < COUNT(values); i++) {
    GIVES(GEODP_INVALID_BUDGET, geodp_options_set_real(&options, GEODP_OPTION_EPSILON, values[i], &error));
    SAYS("epsilon");
    GIVES(GEODP_INVALID_BUDGET, geodp_options_set_real(&options, GEODP_OPTION_RHO, values[i], &error));
    SAYS("rho");
  }
  GIVES(GEODP_INVALID_BUDGET, geodp_options_set_real(&options, GEODP_OPTION_DELTA, 1, &error));
  SAYS("delta");
}

static void sensitivity_is_never_too_low(void) {
  geodp_options options = unit_gaussian();
  const geodp_options spherical = choose(GEODP_METHOD_SPHERICAL, 0, 0, 0.5);
  const double fraction[] = {1.5}, ones[] = {1, 1, 1}, up[] = {0, 100}, down[] = {-100, 0}, both[] = {1, -1};
  const double tiny[] = {1e-200, 1e-200};
  const uint64_t count = 1;
  NOISE_IS(1.5, matrix(fraction, 1, 1), &options);
  NOISE_IS(1.7320508075688774, matrix(ones, 3, 1), &spherical);
  NOISE_IS(1.4142135623730951, matrix(ones, 2, 1), &spherical);
  NOISE_IS(100, matrix(up, 1, 2), &options);
  NOISE_IS(100, matrix(down, 1, 2), &options);
  const results found = release(make_plan(matrix(tiny, 2, 1), &options), &options, &count, 1);
  NEAR(found.std_errors[0] * 1e200, 1, 0.001);
  CHECK(found.answers[0] != 1e-200);
  set(&options, GEODP_OPTION_NEIGHBOURS, GEODP_NEIGHBOURS_REPLACE);
  NOISE_IS(2, matrix(both, 1, 2), &options);
  NOISE_IS(1, named(GEODP_FACTOR_TOTAL, 5), &options);
}

static void an_unusable_entry_is_named(void) {
  const double values[] = {NAN, INFINITY, 1e308};
  const uint32_t cells = 3;
  for (size_t i = 0; i < COUNT(values); i++) {
    const double entries[] = {1, 0, 0, 0, 1, values[i]};
    const geodp_factor factor = {GEODP_FACTOR_MATRIX, 0, entries, 2, 3};
    GIVES(GEODP_INVALID_WORKLOAD, geodp_workload_add(start_workload(&cells, 1, 200), &factor, 1, &error));
    CHECK(error.row == 1 && error.column == 2);
  }
}

// The low 64 bits of the last noisy value, which lies just before the 32-byte checksum. The noise is always the same.
static uint64_t last_value(const geodp_plan *plan, geodp_tally *tally, const geodp_options *options) {
  seed = 1;
  const uint8_t *word = measure(plan, tally, options) + geodp_measurement_size(plan) - 32 - 16;
  uint64_t value = 0;
  for (int i = 7; i >= 0; i--) value = value << 8 | word[i];
  return value;
}

static void one_record_moves_a_measurement_by_one_step_at_any_count(void) {
  const geodp_options options = unit_gaussian();
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_TOTAL, 2), &options);
  geodp_block block;
  size_t blocks, size;
  int32_t noise;
  uint64_t scale, gain;
  OK(geodp_plan_blocks(plan, &options, &block, 1, &blocks, &error));
  OK(geodp_block_noise(&block, &noise, &scale, &gain, &error));
  const uint64_t large[] = {0, 1ull << 31, UINT32_MAX, 1ull << 53, UINT64_MAX};
  for (size_t i = 0; i < COUNT(large); i++) {
    uint64_t values[2];
    for (uint64_t extra = 0; extra < 2; extra++) {
      const uint64_t shard[] = {large[i], 1}, counts[] = {large[i], extra};
      const uint8_t *saved;
      geodp_tally *tally = make_tally(plan, &options, counts, 2);
      OK(geodp_tally_save(make_tally(plan, &options, shard, 2), &saved, &size, &error));
      OK(geodp_tally_merge(tally, saved, size, GEODP_PEOPLE_DISJOINT, &error));
      values[extra] = last_value(plan, tally, &options);
    }
    CHECK(gain > 0 && values[1] - values[0] == gain);
  }
}

static int32_t broken_entropy(void *context, uint8_t *bytes, size_t size) {
  const int fill = *(const int *)context;
  if (fill >= 0) memset(bytes, fill, size);
  return fill == -1 ? test_entropy(&seed, bytes, size) - 1 : 0;
}

static void a_broken_generator_releases_nothing_and_loses_nothing(void) {
  const geodp_options good = choose(GEODP_METHOD_GAUSSIAN, 0, 0, 1e4);
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_TOTAL, 1), &good);
  const uint64_t count = 77;
  geodp_tally *tally = make_tally(plan, &good, &count, 1);
  uint8_t *out = allocate(geodp_measurement_size(plan));
  // All zeros, all ones, one that fails, and one that claims success and writes nothing.
  int fills[] = {0, 255, -1, -2};
  for (size_t i = 0; i < COUNT(fills); i++) {
    geodp_options options = good;
    OK(geodp_options_set_entropy(&options, broken_entropy, &fills[i], &error));
    GIVES(GEODP_ENTROPY, try_measure(plan, tally, &options, out));
    CHECK(all_zero(out, geodp_measurement_size(plan)));
  }
  NEAR(estimate(plan, make_estimator(plan, measure(plan, tally, &good)), &good).answers[0], 77, 0.1);
}

static int fork_repeats_the_noise(geodp_entropy_fn entropy) {
  geodp_options options = unit_gaussian();
  OK(geodp_options_set_entropy(&options, entropy, &seed, &error));
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_IDENTITY, 4), &options);
  // Whatever state a first release leaves behind is copied into the child.
  release(plan, &options, NULL, 0);
  int ends[2], status;
  CHECK(pipe(ends) == 0);
  const pid_t child = fork();
  const results mine = release(plan, &options, NULL, 0);
  double theirs[4];
  if (child == 0) {
    free_all();
    _exit(write(ends[1], mine.answers, sizeof theirs) != sizeof theirs);
  }
  close(ends[1]);
  CHECK(read(ends[0], theirs, sizeof theirs) == sizeof theirs && waitpid(child, &status, 0) == child && status == 0);
  close(ends[0]);
  return memcmp(mine.answers, theirs, sizeof theirs) == 0;
}

static void parent_and_child_draw_different_noise(void) {
  CHECK(!fork_repeats_the_noise(NULL));
  CHECK(fork_repeats_the_noise(test_entropy));
}

static void every_coordinate_gets_noise(void) {
  for (uint32_t cells = 1; cells <= 33; cells++) {
    const geodp_options options = cells % 2 ? unit_gaussian() : choose(GEODP_METHOD_LAPLACE, 1, 0, 0);
    const results found = release(make_plan(named(GEODP_FACTOR_IDENTITY, cells), &options), &options, NULL, 0);
    for (uint32_t i = 0; i < cells; i++) CHECK(found.answers[i] != 0 && found.std_errors[i] >= 1);
  }
}

static void no_data_set_changes_the_status_or_the_error_bars(void) {
  const uint64_t sets[][3] = {{0, 0, 0}, {0, 10, 0}, {1000000, 5, UINT64_MAX}};
  const int32_t projections[] = {GEODP_PROJECTION_NONE, GEODP_PROJECTION_FULL, GEODP_PROJECTION_NEAREST,
                                 GEODP_PROJECTION_LIKELIEST};
  geodp_options options = choose(GEODP_METHOD_GAUSSIAN, 1e-6, 1e-9, 0);
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_PREFIX, 3), &options);
  const results first = release(plan, &options, NULL, 0);
  set(&options, GEODP_OPTION_MAX_RECORDS, 10);
  for (size_t i = 0; i < COUNT(sets) * COUNT(projections); i++) {
    const int32_t projection = projections[i / COUNT(sets)];
    set(&options, GEODP_OPTION_PROJECTION, projection);
    const results found = release(plan, &options, sets[i % COUNT(sets)], 3);
    CHECK(memcmp(found.std_errors, first.std_errors, 3 * sizeof(double)) == 0);
    for (int query = 0; query < 3; query++)
      CHECK(projection == GEODP_PROJECTION_NONE ? isfinite(found.answers[query]) : fabs(found.answers[query]) < 10.01);
  }
}

static void shares_never_sum_to_more_than_the_budget(void) {
  const uint32_t parts[] = {3, 7, 10};
  for (size_t i = 0; i < COUNT(parts); i++) {
    geodp_options options = choose(GEODP_METHOD_GAUSSIAN, 1, 0x1p-20, 0);
    const geodp_plan *plan = make_plan(named(GEODP_FACTOR_TOTAL, 1), &options);
    OK(geodp_options_split_budget(&options, parts[i], &error));
    // Scaled like this, the shares are whole numbers, and the products are exact.
    const uint64_t epsilon = (uint64_t)ldexp(predicted(plan, &options, GEODP_FACT_EPSILON), 60) * parts[i];
    const uint64_t delta = (uint64_t)ldexp(predicted(plan, &options, GEODP_FACT_DELTA), 80) * parts[i];
    CHECK((1ull << 60) - epsilon < 1000 && (1ull << 60) - delta < 1000);
  }
}

static void a_nearly_dependent_direction_is_noisy_too(void) {
  const double entries[] = {1, 1, 1, 1 + 0x1p-40};
  const geodp_options options = unit_gaussian();
  const geodp_plan *plan = make_plan(matrix(entries, 2, 2), &options);
  const uint64_t counts[] = {0, 3};
  int exposed = 0;
  for (int trial = 0; trial < 20; trial++) {
    const results found = release(plan, &options, counts, 2);
    exposed += fabs((found.answers[1] - found.answers[0]) * 0x1p40 - 3) < 0.05;
  }
  CHECK(exposed < 10);
}

static void merging_adds_the_limits_unless_people_are_disjoint(void) {
  geodp_options options = unit_gaussian();
  set(&options, GEODP_OPTION_CONTRIBUTIONS, 5);
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_TOTAL, 1), &options);
  for (int32_t people = GEODP_PEOPLE_OVERLAPPING; people <= GEODP_PEOPLE_DISJOINT; people++) {
    geodp_tally *year = make_tally(plan, &options, NULL, 0);
    const uint8_t *month;
    size_t size;
    OK(geodp_tally_save(make_tally(plan, &options, NULL, 0), &month, &size, &error));
    for (int i = 1; i < 12; i++) OK(geodp_tally_merge(year, month, size, people, &error));
    const results found = estimate(plan, make_estimator(plan, measure(plan, year, &options)), &options);
    NEAR(found.std_errors[0], people == GEODP_PEOPLE_DISJOINT ? 5 : 60, 0.01);
  }
}

static void a_limit_for_each_cell_lowers_the_noise_and_cannot_be_loosened_later(void) {
  geodp_options options = unit_gaussian();
  set(&options, GEODP_OPTION_CONTRIBUTIONS, 9);
  set(&options, GEODP_OPTION_PER_CELL, 1);
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_IDENTITY, 16), &options);
  NEAR(predicted(plan, &options, GEODP_FACT_PER_CELL), 1, 0);
  geodp_tally *tally = make_tally(plan, &options, NULL, 0);
  for (uint64_t most = 0; most <= 2; most += 2) {
    static uint8_t scratch[1024], out[1024];
    geodp_options looser = options;
    set(&looser, GEODP_OPTION_PER_CELL, most);
    GIVES(GEODP_MISMATCH, geodp_measure(tally, &looser, out, sizeof out, scratch, sizeof scratch, &error));
  }
  NEAR(estimate(plan, make_estimator(plan, measure(plan, tally, &options)), &options).std_errors[0], 3, 0.01);
}

int main(void) {
  RUN(sigma_is_never_below_the_exact_one);
  RUN(a_senseless_budget_is_refused_by_name);
  RUN(sensitivity_is_never_too_low);
  RUN(an_unusable_entry_is_named);
  RUN(one_record_moves_a_measurement_by_one_step_at_any_count);
  RUN(a_broken_generator_releases_nothing_and_loses_nothing);
  RUN(parent_and_child_draw_different_noise);
  RUN(every_coordinate_gets_noise);
  RUN(no_data_set_changes_the_status_or_the_error_bars);
  RUN(shares_never_sum_to_more_than_the_budget);
  RUN(a_nearly_dependent_direction_is_noisy_too);
  RUN(merging_adds_the_limits_unless_people_are_disjoint);
  RUN(a_limit_for_each_cell_lowers_the_noise_and_cannot_be_loosened_later);
  return 0;
}

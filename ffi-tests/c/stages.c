// Each stage, and what it reports, against answers worked out here.
#include "check.h"

// So little noise that answers can be compared with the truth.
static geodp_options precise(void) { return choose(GEODP_METHOD_GAUSSIAN, 0, 0, 1e6); }

static void terms_and_marginals_come_in_their_stated_order(void) {
  const uint32_t sizes[] = {2, 3, 2}, records[] = {0, 1, 1, 1, 2, 0, 1, 2, 1}, repeated[] = {0, 0, 0};
  const double entries[] = {1, 10, 100, 0, 0, -1}, weights[] = {1, 2, 3, 4};
  const geodp_factor factors[] = {{.kind = GEODP_FACTOR_PREFIX}, {GEODP_FACTOR_MATRIX, 1, entries, 2, 3}};
  const double truth[] = {15, 0, 215, -2, /* 0×1 */ 5, 1, 0, 0, 0, 2, /* 0×2 */ 5, 1, 1, 1,
                          /* 1×2 */ 5, 0, 0, 1, 1, 1, /* total */ 8};
  const uint64_t size =
      geodp_workload_size(3, 1, 2, 10) + geodp_workload_marginals_size(3, 2) + geodp_workload_marginals_size(3, 0);
  geodp_workload *workload = start_workload(sizes, 3, size);
  OK(geodp_workload_add_weighted(workload, factors, 2, 0.01, weights, 4, &error));
  OK(geodp_workload_add_marginals(workload, 2, 1, &error));
  OK(geodp_workload_add_marginals(workload, 0, 1, &error));
  OK(geodp_workload_finish(workload, &error));

  const geodp_options options = precise();
  const geodp_plan *plan = make_plan(workload, &options);
  geodp_tally *tally = make_tally(plan, &options, NULL, 0);
  OK(geodp_tally_add_records(tally, records, COUNT(records), &error));
  OK(geodp_tally_add(tally, repeated, 3, 5, &error));
  const results found = estimate(plan, make_estimator(plan, measure(plan, tally, &options)), &options);
  CHECK(geodp_fact(&found.facts, GEODP_FACT_QUERIES) == COUNT(truth));
  for (size_t i = 0; i < COUNT(truth); i++) {
    NEAR(found.answers[i], truth[i], 0.45);
    NEAR(found.upper[i] - found.lower[i], 2 * 1.96 * found.std_errors[i], 0.01 * found.std_errors[i]);
  }

  uint32_t axes[2];
  size_t count;
  OK(geodp_plan_axes(plan, axes, 2, &count, &error));
  CHECK(count == 3 && axes[0] == 2 && axes[1] == 3);
  CHECK(geodp_workload_marginals_size(20, 3) == geodp_workload_size(20, 1140, 3420, 0));
  CHECK(geodp_workload_marginals_size(200, 100) == UINT64_MAX);
}

static void a_plan_keeps_its_workload_and_notes(void) {
  geodp_options options = unit_gaussian();
  OK(geodp_options_set_bytes(&options, GEODP_OPTION_NOTES, "ages", 4, &error));
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_RANGES, 5), &options);
  geodp_workload kept, opened;
  geodp_facts facts;
  const uint8_t *bytes;
  size_t size;
  OK(geodp_plan_notes(plan, &bytes, &size, &error));
  CHECK(size == 4 && memcmp(bytes, "ages", 4) == 0);
  OK(geodp_plan_workload(plan, &kept, &error));
  OK(geodp_workload_bytes(&kept, &bytes, &size, &error));
  OK(geodp_workload_open(&opened, bytes, size, &error));
  OK(geodp_plan_describe(make_plan(&opened, &options), &facts, &error));
  CHECK(geodp_fact(&facts, GEODP_FACT_QUERIES) == 15 && geodp_fact(&facts, GEODP_FACT_RANK) == 5);
  CHECK(geodp_fact(&facts, GEODP_FACT_METHOD) == GEODP_METHOD_GAUSSIAN && isnan(geodp_fact(&facts, GEODP_FACT_RHO)));
}

static void the_gaussian_entry_point_and_both_back_ends_reach_the_optimum(void) {
  const geodp_workload *workload = named(GEODP_FACTOR_PREFIX, 2);
  for (int32_t backend = GEODP_BACKEND_PORTABLE; backend <= GEODP_BACKEND_TUNED; backend++) {
    geodp_options options = choose(GEODP_METHOD_LAPLACE, 0, 0, 0.5);
#ifdef PORTABLE_ONLY
    if (backend == GEODP_BACKEND_TUNED) {
      GIVES(GEODP_UNSUPPORTED, geodp_options_set_integer(&options, GEODP_OPTION_BACKEND, backend, &error));
      return;
    }
#endif
    set(&options, GEODP_OPTION_BACKEND, backend);
    geodp_plan plan;
    uint64_t memory, scratch;
    OK(geodp_plan_gaussian_size(workload, &options, &memory, &scratch, &error));
    OK(geodp_plan_gaussian(&plan, workload, &options, allocate(memory), memory, allocate(scratch), scratch, &error));
    const double optimum = (3 + sqrt(5)) / 2;
    NEAR(predicted(&plan, &options, GEODP_FACT_TOTAL_VARIANCE), optimum * 1.001, optimum * 0.001);
    NEAR(predicted(&plan, &options, GEODP_FACT_LOWER_BOUND), optimum * 0.999, optimum * 0.00100001);
  }
}

static void auto_takes_the_best_candidate_and_beats_the_baselines(void) {
  const geodp_options options = choose(GEODP_METHOD_AUTO, 1, 1e-6, 0);
  const geodp_workload *workload = named(GEODP_FACTOR_PREFIX, 12);
  const geodp_plan *plan = make_plan(workload, &options);
  const double chosen = predicted(plan, &options, GEODP_FACT_TOTAL_VARIANCE);
  geodp_facts candidates[8];
  geodp_baseline baselines[4];
  size_t count;
  double best = INFINITY;
  OK(geodp_plan_candidates(plan, candidates, COUNT(candidates), &count, &error));
  for (size_t i = 0; i < count; i++) best = fmin(best, geodp_fact(&candidates[i], GEODP_FACT_TOTAL_VARIANCE));
  NEAR(best, chosen, 1e-6 * chosen);
  OK(geodp_workload_baselines(workload, &options, baselines, COUNT(baselines), &count, &error));
  CHECK(count == 4 && strcmp(baselines[0].name, "laplace per cell") == 0);
  NEAR(baselines[0].total_variance, 2 * 78, 0.01);
  for (size_t i = 0; i < count; i++) CHECK(chosen <= baselines[i].total_variance * 1.0001);
}

static void measuring_and_wiping_erase_the_counts(void) {
  const geodp_options options = unit_gaussian();
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_PREFIX, 2), &options);
  const uint64_t counts[] = {11, 12}, size = geodp_tally_size(plan);
  uint8_t *memory = allocate(size);
  for (int measured = 0; measured < 2; measured++) {
    geodp_tally tally;
    OK(geodp_tally_init(&tally, plan, &options, memory, size, &error));
    OK(geodp_tally_add_counts(&tally, counts, 2, &error));
    CHECK(!all_zero(memory, size));
    if (measured) measure(plan, &tally, &options);
    else geodp_tally_wipe(&tally);
    CHECK(all_zero(memory, size));
    GIVES(measured ? GEODP_INVALID_ARGUMENT : GEODP_INVALID_HANDLE,
          try_measure(plan, &tally, &options, allocate(geodp_measurement_size(plan))));
  }
}

static void a_fleet_measures_with_a_stripped_plan_and_is_summed(void) {
  geodp_options options = unit_gaussian();
  set(&options, GEODP_OPTION_CONTRIBUTIONS, 2);
  set(&options, GEODP_OPTION_CONTRIBUTIONS_ENFORCED, 1);
  OK(geodp_options_set_bytes(&options, GEODP_OPTION_TAG, "meter 7", 7, &error));
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_IDENTITY, 2), &options);
  const uint64_t counts[] = {1000, 3000}, size = geodp_plan_strip_size(plan);
  void *stripped = allocate(size);
  geodp_plan device;
  OK(geodp_plan_strip(plan, stripped, size, &error));
  GIVES(GEODP_UNSUPPORTED, geodp_plan_open(&device, stripped, size, &error));
  OK(geodp_plan_open_for_measuring(&device, stripped, size, &error));
  GIVES(GEODP_UNSUPPORTED, geodp_plan_strip(&device, allocate(size), size, &error));

  const uint8_t *saved, *tag, *measurement = NULL;
  size_t saved_size, tag_size;
  geodp_estimator *sum = NULL;
  geodp_facts facts;
  OK(geodp_tally_save(make_tally(&device, &options, counts, 2), &saved, &saved_size, &error));
  for (int i = 0; i < 9; i++) {
    geodp_tally tally;
    OK(geodp_tally_open(&tally, &device, saved, saved_size, allocate(saved_size), saved_size, &error));
    OK(geodp_tally_describe(&tally, &facts, &error));
    CHECK(geodp_fact(&facts, GEODP_FACT_CONTRIBUTIONS) == 2);
    measurement = measure(&device, &tally, &options);
    if (sum) OK(geodp_estimator_add(sum, measurement, geodp_measurement_size(plan), &error));
    else sum = make_estimator(plan, measurement);
  }
  const results found = estimate(plan, sum, &options);
  NEAR(found.std_errors[1], 2 * 3, 0.01);
  NEAR(found.answers[1], 27000, 30);

  uint8_t hash[GEODP_HASH_SIZE], expected[GEODP_HASH_SIZE];
  OK(geodp_measurement_describe(measurement, geodp_measurement_size(plan), &facts, hash, &tag, &tag_size, &error));
  OK(geodp_plan_hash(plan, expected, &error));
  CHECK(memcmp(hash, expected, sizeof hash) == 0 && tag_size == 7 && memcmp(tag, "meter 7", 7) == 0);
  CHECK(geodp_fact(&facts, GEODP_FACT_RHO) == 0.5 && isnan(geodp_fact(&facts, GEODP_FACT_EPSILON)));
  CHECK(geodp_fact(&facts, GEODP_FACT_CONTRIBUTIONS_ENFORCED) == 1 && geodp_fact(&facts, GEODP_FACT_PROVEN) == 1);
}

static void a_projection_fits_a_real_histogram(void) {
  geodp_options options = choose(GEODP_METHOD_GAUSSIAN, 0, 0, 0.001);
  set(&options, GEODP_OPTION_PROJECTION, GEODP_PROJECTION_NEAREST);
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_PREFIX, 16), &options);
  const uint64_t counts[16] = {0, 0, 5};
  double answers[16], histogram[16], sum = 0;
  const geodp_answers out = {.queries = 16, .answers = answers, .cells = 16, .histogram = histogram};
  geodp_facts facts;
  uint64_t size;
  OK(geodp_plan_release_size(plan, &options, &size, &error));
  OK(geodp_plan_release(plan, &options, counts, 16, &out, &facts, allocate(size), size, &error));
  CHECK(geodp_fact(&facts, GEODP_FACT_BIASED) == 1 && geodp_fact(&facts, GEODP_FACT_CONVERGED) == 1);
  for (int i = 0; i < 16; i++) {
    CHECK(histogram[i] >= 0);
    NEAR(answers[i], sum += histogram[i], 1e-6);
  }
}

static void a_fit_says_that_it_inflated_the_total(void) {
  enum { CELLS = 900 };
  geodp_options options = choose(GEODP_METHOD_GAUSSIAN, 0, 0, 0.5);
  set(&options, GEODP_OPTION_PROJECTION, GEODP_PROJECTION_NEAREST);
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_IDENTITY, CELLS), &options);
  static const uint64_t counts[CELLS];
  static double answers[CELLS];
  const geodp_answers out = {.queries = CELLS, .answers = answers};
  geodp_facts facts;
  uint64_t size;
  OK(geodp_options_set_integer(&options, GEODP_OPTION_ROOMY, 1, &error));
  OK(geodp_plan_release_size(plan, &options, &size, &error));
  OK(geodp_plan_release(plan, &options, counts, CELLS, &out, &facts, allocate(size), size, &error));
  double sum = 0;
  for (int i = 0; i < CELLS; i++) sum += answers[i];
  CHECK(geodp_fact(&facts, GEODP_FACT_MOVED) == 1 && isnan(geodp_fact(&facts, GEODP_FACT_MOVED_AXIS)));
  NEAR(geodp_fact(&facts, GEODP_FACT_MOVED_FITTED), sum, 1e-6);
  NEAR(geodp_fact(&facts, GEODP_FACT_MOVED_UNBIASED), 0, 200);
  NEAR(geodp_fact(&facts, GEODP_FACT_MOVED_STD_ERROR), 30, 1e-3);
}

static void windows_that_tile_add_up_to_a_public_total(void) {
  const uint32_t bins = 6;
  const geodp_factor threes = {.kind = GEODP_FACTOR_WINDOWS, .columns = 3};
  const geodp_factor too_wide = {.kind = GEODP_FACTOR_WINDOWS, .columns = 7};
  geodp_workload *workload = start_workload(&bins, 1, geodp_workload_size(1, 1, 1, 0));
  GIVES(GEODP_INVALID_WORKLOAD, geodp_workload_add(workload, &too_wide, 1, &error));
  OK(geodp_workload_add(workload, &threes, 1, &error));
  OK(geodp_workload_finish(workload, &error));

  geodp_options options = precise();
  set(&options, GEODP_OPTION_TOTAL, 21);
  const geodp_plan *plan = make_plan(workload, &options);
  const uint64_t counts[] = {1, 2, 3, 4, 5, 6};
  double answers[4];
  const geodp_answers out = {.queries = 4, .answers = answers};
  geodp_facts facts;
  uint64_t size;
  OK(geodp_plan_release_size(plan, &options, &size, &error));
  OK(geodp_plan_release(plan, &options, counts, 6, &out, &facts, allocate(size), size, &error));
  for (int i = 0; i < 4; i++) NEAR(answers[i], 6 + 3 * i, 0.1);
  NEAR(answers[0] + answers[3], 21, 1e-10);
  NEAR(geodp_fact(&facts, GEODP_FACT_NOISY_TOTAL), 21, 0.1);
  CHECK(geodp_fact(&facts, GEODP_FACT_PUBLIC_TOTAL) == 21 && geodp_fact(&facts, GEODP_FACT_SPENT_RHO) == 1e6);
  CHECK(geodp_fact(&facts, GEODP_FACT_RHO) == 4e6);
}

static int32_t cancel_after(void *context, const char *stage, double fraction) {
  CHECK(strlen(stage) > 0 && fraction >= 0 && fraction <= 1);
  return --*(int *)context < 0;
}

static void simulated_error_is_the_stated_error_and_can_be_cancelled(void) {
  geodp_options options = unit_gaussian();
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_PREFIX, 3), &options);
  const uint64_t counts[] = {1000000000, 0, 5};
  const uint8_t *tally;
  size_t tally_size;
  uint64_t size;
  double bias[3];
  geodp_facts facts;
  OK(geodp_tally_save(make_tally(plan, &options, counts, 3), &tally, &tally_size, &error));
  OK(geodp_simulate_size(plan, &options, &size, &error));
  void *scratch = allocate(size);
  OK(geodp_simulate(plan, &options, tally, tally_size, 1000, 1, bias, 3, &facts, scratch, size, &error));
  const double seen = geodp_fact(&facts, GEODP_FACT_MEAN_TOTAL_SQUARED_ERROR);
  const double margin = 4 * geodp_fact(&facts, GEODP_FACT_STANDARD_ERROR);
  const geodp_options less_noise = choose(GEODP_METHOD_GAUSSIAN, 0, 0, 0.75);
  NEAR(seen, predicted(plan, &options, GEODP_FACT_TOTAL_VARIANCE), margin);
  CHECK(seen - predicted(plan, &less_noise, GEODP_FACT_TOTAL_VARIANCE) > margin);
  NEAR(bias[2], 0, 0.2);

  int reports = 3;
  OK(geodp_options_set_progress(&options, cancel_after, &reports, &error));
  GIVES(GEODP_CANCELLED, geodp_simulate(plan, &options, tally, tally_size, 1000, 1, NULL, 0, &facts, scratch, size, &error));
  CHECK(reports == -1 && isnan(geodp_fact(&facts, GEODP_FACT_STANDARD_ERROR)));
}

static void the_blocks_alone_give_back_the_budget(void) {
  const geodp_options options = unit_gaussian();
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_PREFIX, 5), &options);
  geodp_block block;
  geodp_factor_shape shape;
  size_t count;
  int32_t noise;
  uint64_t scale, gain;
  int64_t entries[25];
  OK(geodp_plan_blocks(plan, &options, NULL, 0, &count, &error));
  CHECK(count == 1);
  OK(geodp_plan_blocks(plan, &options, &block, 1, &count, &error));
  OK(geodp_block_noise(&block, &noise, &scale, &gain, &error));
  OK(geodp_block_factors(&block, &shape, 1, &count, &error));
  CHECK(noise == GEODP_NOISE_GAUSSIAN && count == 1 && shape.kind == GEODP_FACTOR_MATRIX && shape.rows == 5);
  GIVES(GEODP_BUFFER_TOO_SMALL, geodp_block_matrix(&block, 0, entries, 24, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_block_parameters(&block, 1, NULL, 0, &count, &error));
  OK(geodp_block_matrix(&block, 0, entries, 25, &error));
  double rho = 0;
  for (int column = 0; column < 5; column++) {
    double squares = 0;
    for (int row = 0; row < 5; row++) squares += pow((double)entries[5 * row + column] * gain / scale, 2);
    rho = fmax(rho, squares / 2);
  }
  CHECK(rho <= 0.5 && rho > 0.4999);
}

static void k_norm_facets_give_back_the_budget(void) {
  const double queries[] = {1, 0, 1, 0, 1, 1};
  const geodp_options options = choose(GEODP_METHOD_K_NORM, 1, 0, 0);
  geodp_block block;
  size_t count;
  int32_t noise, normals[32];
  uint64_t scale, gain, limits[16];
  int64_t entries[6];
  OK(geodp_plan_blocks(make_plan(matrix(queries, 2, 3), &options), &options, &block, 1, &count, &error));
  OK(geodp_block_noise(&block, &noise, &scale, &gain, &error));
  CHECK(count == 1 && noise == GEODP_NOISE_K_NORM);
  OK(geodp_block_matrix(&block, 0, entries, 6, &error));
  OK(geodp_block_facets(&block, limits, normals, COUNT(limits), &count, &error));
  CHECK(count >= 1 && count <= COUNT(limits));
  for (int column = 0; column < 3; column++) {
    const double x = (double)entries[column], y = (double)entries[3 + column];
    double norm = fmax(fabs(x), fabs(y));
    for (size_t i = 0; i < count; i++) norm = fmax(norm, fabs(normals[2 * i] * x + normals[2 * i + 1] * y) / limits[i]);
    // Each column is a corner of the hexagon.
    NEAR(norm * gain / scale, 0.99, 0.01);
  }
}

int main(void) {
  RUN(terms_and_marginals_come_in_their_stated_order);
  RUN(a_plan_keeps_its_workload_and_notes);
  RUN(the_gaussian_entry_point_and_both_back_ends_reach_the_optimum);
  RUN(auto_takes_the_best_candidate_and_beats_the_baselines);
  RUN(measuring_and_wiping_erase_the_counts);
  RUN(a_fleet_measures_with_a_stripped_plan_and_is_summed);
  RUN(simulated_error_is_the_stated_error_and_can_be_cancelled);
  RUN(the_blocks_alone_give_back_the_budget);
  RUN(a_projection_fits_a_real_histogram);
  RUN(a_fit_says_that_it_inflated_the_total);
  RUN(windows_that_tile_add_up_to_a_public_total);
  RUN(k_norm_facets_give_back_the_budget);
  return 0;
}

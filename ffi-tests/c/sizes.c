// Every stage runs in one static buffer, with no heap: each piece has exactly its stated size, at an odd address.
#include "check.h"

enum { CELLS = 4, FENCE = 0xA5 };

static uint8_t buffer[1 << 24];
static size_t used, fences[32], fence_count;
static const uint64_t counts[CELLS] = {100, 0, 2000, 50};
static const double truth[CELLS] = {100, 100, 2100, 2150};

static void *carve(uint64_t size) {
  CHECK(size < sizeof buffer - used - 2 && fence_count < COUNT(fences));
  uint8_t *piece = buffer + (used |= 1);
  buffer[fences[fence_count++] = used += size] = FENCE;
  used++;
  return piece;
}

static void check_fences(void) {
  while (fence_count) CHECK(buffer[fences[--fence_count]] == FENCE);
  used = 0;
}

// Runs `call` with `size` one short, and then as it is.
#define EXACTLY(size, call)                    \
  do {                                         \
    CHECK((size)-- > 0);                       \
    GIVES(GEODP_BUFFER_TOO_SMALL, call);       \
    (size)++;                                  \
    OK(call);                                  \
  } while (0)

static geodp_workload *prefixes(void) {
  const uint32_t cells = CELLS;
  const geodp_factor factor = {.kind = GEODP_FACTOR_PREFIX};
  const size_t size = GEODP_WORKLOAD_SIZE(1, 1, 1, 0);
  geodp_workload *workload = carve(sizeof *workload);
  OK(geodp_workload_init(workload, &cells, 1, carve(size), size, &error));
  OK(geodp_workload_add(workload, &factor, 1, &error));
  OK(geodp_workload_finish(workload, &error));
  return workload;
}

static void run(int32_t method, double delta, int32_t projection) {
  geodp_options *options = carve(sizeof *options);
  *options = choose(method, 1, delta, 0);
  set(options, GEODP_OPTION_PROJECTION, projection);
  set(options, GEODP_OPTION_MAX_RECORDS, 3000);
  const geodp_workload *workload = prefixes();

  geodp_plan *plan = carve(sizeof *plan);
  uint64_t size, scratch_size;
  OK(geodp_plan_make_size(workload, options, &size, &scratch_size, &error));
  void *memory = carve(size), *scratch = carve(scratch_size);
  GIVES(GEODP_BUFFER_TOO_SMALL, geodp_plan_make(plan, workload, options, memory, size - 1, scratch, scratch_size, NULL));
  EXACTLY(scratch_size, geodp_plan_make(plan, workload, options, memory, size, scratch, scratch_size, &error));

  geodp_tally *tally = carve(sizeof *tally);
  memory = carve(size = geodp_tally_size(plan));
  EXACTLY(size, geodp_tally_init(tally, plan, options, memory, size, &error));
  OK(geodp_tally_add_counts(tally, counts, CELLS, &error));

  uint64_t measurement_size = geodp_measurement_size(plan);
  void *measurement = carve(measurement_size);
  scratch = carve(scratch_size = geodp_measure_size(plan));
  if (scratch_size)
    GIVES(GEODP_BUFFER_TOO_SMALL,
          geodp_measure(tally, options, measurement, measurement_size, scratch, scratch_size - 1, &error));
  seed = 7;
  EXACTLY(measurement_size, geodp_measure(tally, options, measurement, measurement_size, scratch, scratch_size, &error));

  geodp_estimator *estimator = carve(sizeof *estimator);
  memory = carve(size = geodp_estimator_size(plan));
  EXACTLY(size, geodp_estimator_init(estimator, plan, memory, size, &error));
  OK(geodp_estimator_add(estimator, measurement, measurement_size, &error));

  double answers[CELLS], std_errors[CELLS], again[CELLS];
  geodp_answers out = {.queries = CELLS, .answers = answers, .std_errors = std_errors};
  geodp_facts *facts = carve(sizeof *facts);
  OK(geodp_estimate_size(plan, options, &size, &error));
  scratch = carve(size);
  EXACTLY(size, geodp_estimate(estimator, options, &out, facts, scratch, size, &error));
  for (int i = 0; i < CELLS; i++) NEAR(answers[i], truth[i], 8 * sqrt(geodp_fact(facts, GEODP_FACT_MAX_VARIANCE)));
  CHECK(memcmp(answers, truth, sizeof truth) != 0);

  // With the same entropy, the calls that do it all give the same answers as the stages.
  out.answers = again;
  OK(geodp_plan_release_size(plan, options, &size, &error));
  memory = carve(size);
  seed = 7;
  EXACTLY(size, geodp_plan_release(plan, options, counts, CELLS, &out, NULL, memory, size, &error));
  CHECK(memcmp(answers, again, sizeof again) == 0);

  memset(again, 0, sizeof again);
  OK(geodp_release_size(workload, options, &size, buffer + used, sizeof buffer - used, &error));
  memory = carve(size);
  seed = 7;
  EXACTLY(size, geodp_release(workload, options, counts, CELLS, &out, NULL, memory, size, &error));
  CHECK(memcmp(answers, again, sizeof again) == 0);
  check_fences();
}

int main(void) {
  CHECK(GEODP_WORKLOAD_SIZE(3, 500, 70000, 9000000) == geodp_workload_size(3, 500, 70000, 9000000));
  run(GEODP_METHOD_GAUSSIAN, 1e-6, GEODP_PROJECTION_NONE);
  run(GEODP_METHOD_GAUSSIAN, 1e-6, GEODP_PROJECTION_LIKELIEST);
  run(GEODP_METHOD_GAUSSIAN, 1e-6, GEODP_PROJECTION_WHOLE);
  run(GEODP_METHOD_AUTO, 1e-6, GEODP_PROJECTION_NEAREST);
  run(GEODP_METHOD_DECOMPOSITION, 1e-6, GEODP_PROJECTION_SPLIT);
  run(GEODP_METHOD_SPHERICAL, 1e-6, GEODP_PROJECTION_FULL);
  run(GEODP_METHOD_LAPLACE, 0, GEODP_PROJECTION_NONE);
  run(GEODP_METHOD_K_NORM, 0, GEODP_PROJECTION_NONE);
  run(GEODP_METHOD_GENERALIZED_K_NORM, 0, GEODP_PROJECTION_NONE);
  return 0;
}

// Whole fits, and their records.
#include "check.h"

enum { AXES = 2, QUERIES = 7, RECORDS = 78 };

typedef struct {
  geodp_options options;
  const geodp_plan *plan;
  const geodp_estimator *estimator;
  uint64_t length, scratch;
  uint32_t *records;
  double answers[QUERIES];
  geodp_facts facts;
} fit;

// The two margins of a table of 3 by 4.
static fit measured(void) {
  const uint32_t sizes[AXES] = {3, 4};
  const uint64_t counts[] = {1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12};
  geodp_workload *workload = start_workload(sizes, AXES, geodp_workload_size(AXES, 2, 2, 0));
  for (uint32_t axis = 0; axis < AXES; axis++) {
    const geodp_factor margin = {.kind = GEODP_FACTOR_IDENTITY, .axis = axis};
    OK(geodp_workload_add(workload, &margin, 1, &error));
  }
  OK(geodp_workload_finish(workload, &error));
  fit made = {.options = unit_gaussian()};
  made.plan = make_plan(workload, &made.options);
  made.estimator = make_estimator(made.plan, measure(made.plan, make_tally(made.plan, &made.options, counts, 12), &made.options));
  set(&made.options, GEODP_OPTION_PROJECTION, GEODP_PROJECTION_WHOLE);
  set(&made.options, GEODP_OPTION_TOTAL, RECORDS);
  OK(geodp_records_length(made.plan, &made.options, &made.length, &error));
  OK(geodp_estimate_size(made.plan, &made.options, &made.scratch, &error));
  made.records = allocate(made.length * sizeof *made.records);
  return made;
}

static int32_t run(fit *whole, size_t length) {
  const geodp_answers out = {.queries = QUERIES, .answers = whole->answers};
  return geodp_estimate_records(whole->estimator, &whole->options, &out, whole->records, length, &whole->facts,
                                allocate(whole->scratch), whole->scratch, &error);
}

static void check_tally(const fit *whole) {
  double margins[QUERIES] = {0};
  for (size_t row = 0; row < geodp_fact(&whole->facts, GEODP_FACT_RECORD_ROWS); row++) {
    const uint32_t *record = whole->records + row * (AXES + 1);
    margins[record[0]] += record[AXES];
    margins[3 + record[1]] += record[AXES];
  }
  for (int query = 0; query < QUERIES; query++) CHECK(margins[query] == whole->answers[query]);
  CHECK(margins[0] + margins[1] + margins[2] == RECORDS && geodp_fact(&whole->facts, GEODP_FACT_RECORDS) == RECORDS);
}

static void the_records_tally_to_the_answers_with_no_certificate(void) {
  fit whole = measured();
  OK(run(&whole, whole.length));
  check_tally(&whole);
  NEAR(whole.answers[2], 42, 10);
  CHECK(geodp_fact(&whole.facts, GEODP_FACT_CANCELLED) == 0 && isnan(geodp_fact(&whole.facts, GEODP_FACT_DUALITY_GAP)));
  CHECK(!memcmp(estimate(whole.plan, whole.estimator, &whole.options).answers, whole.answers, sizeof whole.answers));
}

static void a_total_of_zero_gives_no_rows(void) {
  fit whole = measured();
  set(&whole.options, GEODP_OPTION_TOTAL, 0);
  OK(geodp_records_length(whole.plan, &whole.options, &whole.length, &error));
  OK(geodp_estimate_size(whole.plan, &whole.options, &whole.scratch, &error));
  OK(run(&whole, whole.length));
  CHECK(geodp_fact(&whole.facts, GEODP_FACT_RECORD_ROWS) == 0 && whole.answers[2] == 0);
}

static int32_t stop_search(void *context, const char *stage, double fraction) {
  (void)context, (void)fraction;
  return !strcmp(stage, "fitting the answers");
}

static void a_cancelled_search_still_gives_one_data_set(void) {
  fit whole = measured();
  OK(geodp_options_set_progress(&whole.options, stop_search, NULL, &error));
  OK(run(&whole, whole.length));
  check_tally(&whole);
  CHECK(geodp_fact(&whole.facts, GEODP_FACT_CANCELLED) == 1 && geodp_fact(&whole.facts, GEODP_FACT_CONVERGED) == 0);
}

static void a_short_list_a_huge_total_and_another_projection_are_statuses(void) {
  fit whole = measured();
  GIVES(GEODP_BUFFER_TOO_SMALL, run(&whole, whole.length - 1));
  GIVES(GEODP_INVALID_ARGUMENT, run(&whole, 0));
  set(&whole.options, GEODP_OPTION_TOTAL, UINT64_C(1) << 31);
  GIVES(GEODP_TOO_LARGE, geodp_records_length(whole.plan, &whole.options, &whole.length, &error));
  set(&whole.options, GEODP_OPTION_PROJECTION, GEODP_PROJECTION_NONE);
  GIVES(GEODP_INVALID_ARGUMENT, run(&whole, whole.length));
  SAYS("whole");
}

int main(void) {
  RUN(the_records_tally_to_the_answers_with_no_certificate);
  RUN(a_total_of_zero_gives_no_rows);
  RUN(a_cancelled_search_still_gives_one_data_set);
  RUN(a_short_list_a_huge_total_and_another_projection_are_statuses);
  return 0;
}

// geodp_host.h: values, stages, reports and misuse.
#include <unistd.h>

#include "host_check.h"

static const char *const ID_AND_X[] = {"id", "x"};
static const char TENTHS[] = "{\"x\": {\"min\": 0.5, \"max\": 0.9, \"bins\": 4, \"missing\": true}}";

static void values_fall_where_their_text_would(void) {
  const job made = start("identity:x", EXACT "--on-invalid skip", TENTHS);
  geodp_host_rows *rows = geodp_host_rows_new(made.data, ID_AND_X + 1, 1, &error);
  geodp_host_rows_float(rows, 0.7f), geodp_host_rows_add(rows, &error);
  geodp_host_rows_double(rows, 0.7), geodp_host_rows_add(rows, &error);
  geodp_host_rows_text(rows, " 0,7 "), geodp_host_rows_add(rows, &error);
  geodp_host_rows_text_of_size(rows, "0.55 and more", 4), geodp_host_rows_add(rows, &error);
  geodp_host_rows_text(rows, NULL), geodp_host_rows_add(rows, &error);
  geodp_host_rows_double(rows, NAN), geodp_host_rows_add(rows, &error);
  geodp_host_rows_text(rows, "\xff"), geodp_host_rows_add(rows, &error);
  geodp_host_rows_add(rows, &error);
  geodp_host_rows_free(rows);
  CHECK(releases(made, "1 0 3 0 1"));
}

static void each_person_is_limited_however_their_id_is_given(void) {
  const job made = start("total", EXACT "--id-column id --contributions 2", "{\"x\": 1}");
  geodp_host_rows *rows = geodp_host_rows_new(made.data, ID_AND_X, 1, &error);
  geodp_host_rows_integer(rows, 17), geodp_host_rows_add(rows, &error);
  geodp_host_rows_double(rows, 17), geodp_host_rows_add(rows, &error);
  geodp_host_rows_text(rows, "17.0\xe2\x80\x8b"), geodp_host_rows_add(rows, &error);
  for (uint64_t id = 0; id < 1000; id++) geodp_host_rows_bytes(rows, &id, sizeof id), geodp_host_rows_add(rows, &error);
  geodp_host_rows_free(rows);
  CHECK(releases(made, "1002"));
}

static void an_invalid_record_stops_the_release_even_if_its_error_is_ignored(void) {
  const job made = start("identity:x", EXACT, "{\"x\": 2}");
  geodp_host_rows *rows = geodp_host_rows_new(made.data, ID_AND_X + 1, 1, &error);
  geodp_host_rows_integer(rows, 1), geodp_host_rows_add(rows, &error);
  geodp_host_rows_integer(rows, 7);
  CHECK(geodp_host_rows_add(rows, NULL) == 2);
  geodp_host_release(made.data, made.options, &error);
  FAILED("input", "row 1, column \"x\": \"7\" is not a whole number from 0 to 1");
  finish(made);
  geodp_host_rows_free(rows);
}

static void the_stages_pass_bytes_and_the_budget_is_spent_once(void) {
  const char *domain = "{\"sex\": [\"M\", \"F\"]}";
  const job made = start("identity:sex", EXACT, domain);
  const uint64_t counts[] = {900, 100};
  const size_t shape = 2;
  size_t size, sizes[2];
  geodp_host_data_set_counts(made.data, counts, &shape, 1, "[{\"dimension\": 0, \"labels\": [\"F\", \"M\"]}]", &error);
  geodp_host_report *tally = geodp_host_tally(made.data, made.options, &error);

  const uint8_t *bytes = geodp_host_plan_bytes(made.plan, &size);
  geodp_host_plan *opened = geodp_host_plan_new_saved(bytes, size, made.options, &error);
  geodp_host_data *merged = geodp_host_data_new(opened, made.options, &error);
  bytes = geodp_host_report_bytes(tally, &size);
  for (int copy = 0; copy < 2; copy++) geodp_host_data_add_tally(merged, bytes, size, "overlapping", &error);
  geodp_host_report *first = geodp_host_measure(made.data, made.options, &error);
  geodp_host_report *second = geodp_host_measure(merged, made.options, &error);
  CHECK(strstr(geodp_host_report_json(second), "\"contributions\":2") && strstr(geodp_host_report_notes(second), "add up"));

  const void *measurements[] = {geodp_host_report_bytes(first, sizes), geodp_host_report_bytes(second, sizes + 1)};
  CHECK(answers_are(geodp_host_estimate(opened, measurements, sizes, 2, made.options, &error), "300 2700"));
  measurements[1] = measurements[0];
  geodp_host_estimate(opened, measurements, sizes, 2, made.options, &error);
  FAILED("input", "same tag");
  geodp_host_release(made.data, made.options, &error);
  FAILED("input", "already measured");
  geodp_host_plan_new_saved(bytes, size, made.options, &error);
  FAILED("format", "not a geodp plan");
  finish(made), geodp_host_plan_free(opened), geodp_host_data_free(merged);
  geodp_host_report_free(tally), geodp_host_report_free(first), geodp_host_report_free(second);
}

static void a_report_is_a_table_that_outlives_its_plan(void) {
  job made = {geodp_host_options_new(EXACT "--tidy --also pair.npy --quantiles 0.5", "{\"x\": {\"edges\": [0, 5, 9]}}", &error), 0, 0};
  const double entries[] = {1, -1};
  const uint64_t counts[] = {3, 4};
  const size_t shape = 2;
  geodp_host_options_set_matrix(made.options, "pair.npy", entries, 1, 2, "{\"rows\": [\"=gap\"]}", &error);
  made.plan = geodp_host_plan_new("prefix:x", made.options, &error);
  made.data = geodp_host_data_new(made.plan, made.options, &error);
  geodp_host_data_set_counts(made.data, counts, &shape, 1, NULL, &error);
  geodp_host_report *report = geodp_host_release(made.data, made.options, &error);
  geodp_host_report *again = geodp_host_quantiles(geodp_host_report_json(report), made.options, &error);
  finish(made);

  const char *const *labels = geodp_host_report_labels(report, 0), *const *tables = geodp_host_report_labels(report, 5);
  CHECK(!strcmp(labels[0], "<5") && !strcmp(labels[2], "=gap") && strstr(geodp_host_report_text(report), "\n'=gap,"));
  CHECK(!strcmp(tables[0], "prefix:x") && tables[0] == tables[1] && !strcmp(tables[2], "pair:x"));
  CHECK(numbers(report, "x_from")[1] == 0 && numbers(report, "x_to")[1] == 9 && isnan(numbers(report, "x_to")[2]));
  CHECK(!geodp_host_report_numbers(report, 0) && !geodp_host_report_labels(report, 1) && !geodp_host_report_heading(report, 8));
  CHECK(strstr(geodp_host_report_summary(report), "\"value\":7.0") && !strstr(geodp_host_report_summary(report), "std_errors"));
  CHECK(strstr(geodp_host_report_json(again), "\"value\":7.0") && !geodp_host_report_failure(report));
  CHECK(answers_are(report, "3 7 -1"));
  geodp_host_report_free(again);
}

static int32_t cancel_at(void *stage_to_stop, const char *stage, double fraction) {
  (void)fraction;
  return !strcmp(stage, stage_to_stop);
}

static void whatever_is_refused_leaves_the_budget_unspent(void) {
  const struct { const char *words, *kind, *says; } refusals[] = {
      {"", "budget", "no default"},
      {EXACT "--seed 1", "input", "no seed"},
      {EXACT "--quantiles 0.5", "input", "needs a CDF"},
      {EXACT "--projection full", "input", "bound"},
      {EXACT "--contributions 3", "input", "own limit"},
      {EXACT "--id-column id", "input", "too late"},
      {EXACT "--method laplace", "input", "cannot change"},
      {EXACT "--plot absent/plot.svg", "input", "folder"},
  };
  const job made = start("identity:2", EXACT, NULL);
  const uint64_t counts[] = {3, 4};
  const size_t shape = 2;
  geodp_host_release(made.data, made.options, &error);
  FAILED("input", "no data");
  geodp_host_data_set_counts(made.data, counts, &shape, 1, NULL, &error);
  for (size_t i = 0; i < sizeof refusals / sizeof *refusals; i++) {
    geodp_host_options *options = geodp_host_options_new(refusals[i].words, NULL, &error);
    geodp_host_release(made.data, options, &error);
    FAILED(refusals[i].kind, refusals[i].says);
    geodp_host_options_free(options);
  }
  geodp_host_options_set_progress(made.options, cancel_at, "drawing noise", &error);
  geodp_host_release(made.data, made.options, &error);
  FAILED("cancelled", "request");
  geodp_host_options_set_progress(made.options, NULL, NULL, &error);
  CHECK(releases(made, "3 4"));
}

static void misuse_is_an_error_and_the_first_one_is_kept(void) {
  geodp_host_options *options = geodp_host_options_new("--epsilon 1 --contribution 5", NULL, &error);
  const int gave_null = !options && !geodp_host_plan_new("total:1", options, &error);
  FAILED("input", "--contribution");
  CHECK(gave_null);
  geodp_host_options_new("--tag 'open", NULL, &error);
  FAILED("input", "not closed");
  geodp_host_options_new("--tag \xff", NULL, &error);
  FAILED("input", "UTF-8");
  geodp_host_release(NULL, NULL, &error);
  FAILED("input", "data is NULL");

  const job made = start("identity:x", EXACT, "{\"x\": 2}");
  const uint64_t count = 1;
  const size_t negative = (size_t)-1;
  uint8_t used[2];
  CHECK(!geodp_host_data_uses(made.data, ID_AND_X, 2, used, &error) && !used[0] && used[1]);
  geodp_host_data_set_counts(made.data, &count, &negative, 1, NULL, &error);
  FAILED("input", "negative");
  finish(made);
  for (int which = 0; which < 3; which++) {
    const job partial = start("identity:x", EXACT, "{\"x\": 2}");
    geodp_host_rows_free(geodp_host_rows_new(partial.data, ID_AND_X, 2, &error));
    CHECK(2 == (which == 0 ? geodp_host_data_add_arrow(partial.data, NULL, NULL)
                           : geodp_host_data_add_file(partial.data, which == 1 ? "caf\xe9.csv" : "absent.csv", NULL)));
    geodp_host_release(partial.data, partial.options, &error);
    FAILED("input", ((const char *[]){"stream is NULL", "not UTF-8", "no such file"})[which]);
    finish(partial);
  }
  geodp_host_rows_text(NULL, "x"), geodp_host_rows_free(NULL), geodp_host_report_free(NULL);
  CHECK(!geodp_host_report_json(NULL) && !geodp_host_report_rows(NULL) && !geodp_host_plan_bytes(NULL, NULL));
}

static void a_packed_measurement_is_read_with_its_budget(void) {
  const job made = start("prefix:2", EXACT "--packed --timing-safe", NULL);
  const uint64_t counts[] = {3, 4};
  const size_t shape = 2;
  size_t size;
  geodp_host_data_set_counts(made.data, counts, &shape, 1, NULL, &error);
  geodp_host_report *measured = geodp_host_measure(made.data, made.options, &error);
  const void *frame = geodp_host_report_bytes(measured, &size);
  CHECK(size < 51 && strstr(geodp_host_report_notes(measured), "timing-safe"));
  CHECK(answers_are(geodp_host_estimate(made.plan, &frame, &size, 1, made.options, &error), "3 7"));
  geodp_host_options *none = geodp_host_options_new("", NULL, &error);
  geodp_host_options *other = geodp_host_options_new("--rho 1", NULL, &error);
  geodp_host_estimate(made.plan, &frame, &size, 1, none, &error);
  FAILED("budget", "measurement 0: a packed measurement does not carry its budget");
  geodp_host_estimate(made.plan, &frame, &size, 1, other, &error);
  FAILED("format", "--rho 1");
  geodp_host_options_free(none), geodp_host_options_free(other), geodp_host_report_free(measured);
  finish(made);
}

static geodp_host_report *ledger(const char *path, const char *words) {
  geodp_host_options *options = geodp_host_options_new(words, NULL, &error);
  geodp_host_report *report = geodp_host_ledger(path, options, &error);
  geodp_host_options_free(options);
  return report;
}

// It frees the report.
static int json_has(geodp_host_report *report, const char *words) {
  const int holds = report && strstr(geodp_host_report_json(report), words);
  geodp_host_report_free(report);
  return holds;
}

static geodp_host_report *release_half(const char *path, const char *tag, uint64_t count) {
  char words[128];
  const size_t shape = 1;
  sprintf(words, "--ledger %s --share 1/2 --tag %s", path, tag);
  const job made = start("total:1", words, NULL);
  geodp_host_data_set_counts(made.data, &count, &shape, 1, NULL, &error);
  geodp_host_report *report = geodp_host_release(made.data, made.options, &error);
  finish(made);
  return report;
}

static void a_ledger_pays_for_two_halves_and_their_retries(void) {
  char path[64];
  sprintf(path, "/tmp/geodp-host-%ld.ledger", (long)getpid());
  remove(path);
  ledger(path, "");
  FAILED("input", "no ledger");
  CHECK(json_has(ledger(path, EXACT "--share 1/2"), "\"more_releases\":2"));
  CHECK(answers_are(release_half(path, "first", 3), "3"));
  CHECK(json_has(release_half(path, "second", 4), "\"spent\":1.0"));
  release_half(path, "third", 5);
  require(geodp_host_error_status(error) == 2, "the status of a refusal", __LINE__);
  FAILED("exhausted", "too little left");
  CHECK(answers_are(release_half(path, "first", 6), "3"));
  ledger(path, EXACT);
  FAILED("input", "never replaces");
  CHECK(json_has(ledger(path, ""), "\"releases\":2") && !remove(path));
  ledger(NULL, "");
  FAILED("input", "path is NULL");
}

static void a_budget_is_converted_and_split(void) {
  geodp_host_options *options = geodp_host_options_new("--epsilon 1 --delta 1e-6 --releases 365", NULL, &error);
  CHECK(json_has(geodp_host_convert(options, &error), "\"sigma\":80.712"));
  geodp_host_options_free(options);
}

static void a_publication_in_memory_gives_a_report_for_each_table(void) {
  const job ready = start("{\"domain\": {\"age\": 3}, \"tables\": {\"all\": {\"by\": [], \"margin\": 1},"
                          "\"ages\": {\"quantiles\": {\"age\": 0.5}}}}", EXACT, NULL);
  const uint64_t counts[] = {1, 5, 2};
  const size_t cells = 3;
  geodp_host_data_set_counts(ready.data, counts, &cells, 1, NULL, &error);
  geodp_host_report *report = geodp_host_release(ready.data, ready.options, &error);
  finish(ready);
  CHECK(!strcmp(geodp_host_report_table_name(report, 2), "ages-quantiles") && !geodp_host_report_table_name(report, 3));
  CHECK(answers_are(geodp_host_report_new_table(report, 1, &error), "1 6 8"));
  geodp_host_report_new_table(report, 3, &error);
  FAILED("input", "no such table");
  geodp_host_report *median = geodp_host_report_new_table(report, 2, &error);
  geodp_host_report_free(report);
  CHECK(geodp_host_report_rows(median) == 1 && numbers(median, "value")[0] == 1);
  geodp_host_report_free(median);
}

static void synthetic_records_are_a_report_of_their_own(void) {
  const job ready = start("identity:x", EXACT "--projection whole --synthetic", "{\"x\": [\"a\", \"b,c\"]}");
  const uint64_t counts[] = {0, 2};
  const size_t cells = 2;
  geodp_host_data_set_counts(ready.data, counts, &cells, 1, NULL, &error);
  geodp_host_report *report = geodp_host_release(ready.data, ready.options, &error);
  geodp_host_report *records = geodp_host_report_new_synthetic(report, &error);
  finish(ready);
  CHECK(strstr(geodp_host_report_notes(report), "faithful only") && answers_are(report, "0 2"));
  CHECK(!strcmp(geodp_host_report_text(records), "x\n\"b,c\"\n\"b,c\"\n"));
  CHECK(geodp_host_report_rows(records) == 2 && !strcmp(geodp_host_report_labels(records, 0)[1], "b,c"));
  geodp_host_report_new_synthetic(records, &error);
  FAILED("input", "--synthetic");
  geodp_host_report_free(records);
}

int main(void) {
  values_fall_where_their_text_would();
  each_person_is_limited_however_their_id_is_given();
  an_invalid_record_stops_the_release_even_if_its_error_is_ignored();
  the_stages_pass_bytes_and_the_budget_is_spent_once();
  a_report_is_a_table_that_outlives_its_plan();
  whatever_is_refused_leaves_the_budget_unspent();
  misuse_is_an_error_and_the_first_one_is_kept();
  a_packed_measurement_is_read_with_its_budget();
  a_ledger_pays_for_two_halves_and_their_retries();
  a_budget_is_converted_and_split();
  a_publication_in_memory_gives_a_report_for_each_table();
  synthetic_records_are_a_report_of_their_own();
  return 0;
}

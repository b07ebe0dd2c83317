// Streams, fleets with two servers, and many reports, through geodp_host.h.
#define _POSIX_C_SOURCE 200809L
#include <unistd.h>

#include "host_check.h"

static geodp_host_options *none;

static geodp_host_options *words(const char *text) { return geodp_host_options_new(text, NULL, &error); }

static geodp_host_data *counted(const geodp_host_plan *plan, uint64_t first, uint64_t second) {
  const uint64_t counts[] = {first, second};
  const size_t cells = 2;
  geodp_host_data *data = geodp_host_data_new(plan, none, &error);
  geodp_host_data_set_counts(data, counts, &cells, 1, NULL, &error);
  return data;
}

static int says(const geodp_host_report *report, const char *json) {
  return report && strstr(geodp_host_report_summary(report), json);
}

static geodp_host_report *step(const geodp_host_stream *stream, geodp_host_data *data, const char *text) {
  geodp_host_options *options = words(text);
  geodp_host_report *report = geodp_host_stream_step(stream, data, options, &error);
  geodp_host_options_free(options), geodp_host_data_free(data);
  return report;
}

static void a_stream_goes_on_from_its_state_and_is_charged_once(void) {
  geodp_host_options *total = words(EXACT), *options = words("--ledger ledger --share 1/2 --steps 3 --state state");
  geodp_host_report_free(geodp_host_ledger("ledger", total, &error));
  geodp_host_plan *plan = geodp_host_plan_new("prefix:2", options, &error);
  geodp_host_stream *stream = geodp_host_stream_new(plan, options, &error);
  CHECK(stream && geodp_host_stream_steps_taken(stream) == 0);
  CHECK(answers_are(step(stream, counted(plan, 1, 2), ""), "1 3"));
  geodp_host_stream_new(plan, options, &error);
  FAILED("input", "state");
  geodp_host_stream_free(stream);

  stream = geodp_host_stream_new(plan, options, &error);
  CHECK(answers_are(step(stream, counted(plan, 50, 50), "--step 1"), "1 3"));
  step(stream, counted(plan, 50, 50), "--step 3");
  FAILED("input", "gap");
  CHECK(answers_are(step(stream, geodp_host_data_new(plan, none, &error), "--step 2"), "1 3"));
  geodp_host_report *last = step(stream, counted(plan, 10, 0), "");
  size_t size;
  const void *measurement = geodp_host_report_bytes(last, &size);
  CHECK(says(last, "\"step\":3") && answers_are(geodp_host_estimate(plan, &measurement, &size, 1, none, &error), "11 13"));
  step(stream, counted(plan, 1, 1), "");
  FAILED("exhausted", "all 3 steps");
  CHECK(answers_are(geodp_host_stream_latest(stream, none, &error), "11 13") && geodp_host_stream_steps_taken(stream) == 3);
  geodp_host_report *ledger = geodp_host_ledger("ledger", none, &error);
  CHECK(says(ledger, "\"spent\":0.5") || says(ledger, "\"spent\":0.49999"));

  geodp_host_stream_step(stream, NULL, none, &error);
  FAILED("input", "data is NULL");
  geodp_host_stream_latest(NULL, none, &error);
  FAILED("input", "stream is NULL");
  CHECK(!geodp_host_stream_steps_taken(NULL));
  geodp_host_report_free(ledger), geodp_host_report_free(last), geodp_host_stream_free(stream), geodp_host_stream_free(NULL);
  geodp_host_plan_free(plan), geodp_host_options_free(options), geodp_host_options_free(total);
  CHECK(!remove("ledger") && !remove("state"));
}

static void a_gap_is_promised_and_lets_a_person_count_once_in_a_step(void) {
  job gapped = start("total:x", EXACT "--steps 400 --contributions 3 --min-gap 168 --id-column id", "{\"x\": 2}");
  geodp_host_stream *stream = geodp_host_stream_new(gapped.plan, gapped.options, &error);
  geodp_host_rows *rows = geodp_host_rows_new(gapped.data, (const char *[]){"id", "x"}, 2, &error);
  for (int row = 0; row < 6; row++) {
    geodp_host_rows_integer(rows, row / 5), geodp_host_rows_integer(rows, 0);
    geodp_host_rows_add(rows, &error);
  }
  geodp_host_report *report = geodp_host_stream_step(stream, gapped.data, none, &error);
  CHECK(says(report, "\"min_gap\":168") && answers_are(report, "2"));
  geodp_host_rows_free(rows), geodp_host_stream_free(stream), finish(gapped);
}

static void add_part(const geodp_host_server_sum *sum, const geodp_host_report *device, const char *server, size_t lost) {
  size_t size;
  const uint8_t *share = geodp_host_report_part(device, server, &size);
  CHECK(share && !geodp_host_server_sum_add_shares(sum, share, size - lost, &error));
}

// Server A gets all three shares, one of them twice. Server B's third is cut short.
static geodp_host_server_sum *received(const geodp_host_plan *plan, geodp_host_options *options, geodp_host_report **devices,
                                       const char *server) {
  geodp_host_server_sum *sum = geodp_host_server_sum_new(plan, options, &error);
  for (int device = 0; device < 3; device++) add_part(sum, devices[device], server, *server == 'b' && device == 2);
  if (*server == 'a') add_part(sum, devices[0], server, 0);
  return sum;
}

static void two_servers_agree_on_a_set_and_their_halves_give_its_answers(void) {
  geodp_host_options *options = words("--rho 1e6 --period may"), *agreed = words("--period may --only theirs");
  geodp_host_plan *plan = geodp_host_plan_new("prefix:2", options, &error);
  geodp_host_report *devices[3];
  for (int device = 0; device < 3; device++) {
    geodp_host_data *data = counted(plan, 1, 10 * (uint64_t)device);
    devices[device] = geodp_host_share(data, options, &error);
    CHECK(devices[device]);
    geodp_host_share(data, options, &error);
    FAILED("input", "already");
    geodp_host_data_free(data);
  }
  size_t sizes[2];
  CHECK(!geodp_host_report_part(devices[0], "c", sizes) && !sizes[0] && !geodp_host_report_part(devices[0], NULL, NULL));

  geodp_host_server_sum *b = received(plan, options, devices, "b");
  geodp_host_report *saved = geodp_host_server_sum_save(b, none, &error);
  CHECK(says(saved, "\"reports\":2,\"rejected\":1"));
  const uint8_t *list = geodp_host_report_part(saved, "list", sizes);
  geodp_host_options_set_file(agreed, "theirs", list, sizes[0], &error);
  geodp_host_server_sum *a = received(plan, agreed, devices, "a");
  geodp_host_report *measured[] = {geodp_host_server_sum_measure(a, options, &error),
                                   geodp_host_server_sum_measure(b, options, &error)};
  const void *halves[] = {geodp_host_report_bytes(measured[0], &sizes[0]), geodp_host_report_bytes(measured[1], &sizes[1])};
  CHECK(says(measured[0], "\"reports\":2,\"rejected\":2"));
  CHECK(answers_are(geodp_host_estimate(plan, halves, sizes, 2, none, &error), "2 12"));
  geodp_host_estimate(plan, halves, sizes, 1, none, &error);
  FAILED("format", "half");
  geodp_host_server_sum_measure(a, options, &error);
  FAILED("input", "already measured");
  geodp_host_server_sum_add_shares(NULL, "", 0, &error);
  FAILED("input", "sum is NULL");

  for (int device = 0; device < 3; device++) geodp_host_report_free(devices[device]);
  geodp_host_report_free(measured[0]), geodp_host_report_free(measured[1]), geodp_host_report_free(saved);
  geodp_host_server_sum_free(a), geodp_host_server_sum_free(b), geodp_host_server_sum_free(NULL);
  geodp_host_plan_free(plan), geodp_host_options_free(options), geodp_host_options_free(agreed);
}

static void a_folder_of_frames_is_summed_past_its_faults(void) {
  geodp_host_options *options = words(EXACT "--packed --max-per-report 10");
  geodp_host_plan *plan = geodp_host_plan_new("prefix:2", options, &error);
  FILE *file = fopen("frames", "wb");
  CHECK(file);
  for (int device = 0; device < 3; device++) {
    geodp_host_data *data = counted(plan, 1, device == 1 ? 1000 : 2);
    geodp_host_report *measured = geodp_host_measure(data, options, &error);
    size_t size;
    const uint8_t *frame = geodp_host_report_bytes(measured, &size);
    for (int copy = 0; copy <= device / 2; copy++) CHECK(fwrite(frame, size, 1, file) == 1);
    geodp_host_report_free(measured), geodp_host_data_free(data);
  }
  CHECK(!fclose(file));
  const char *folder = ".";
  geodp_host_report *report = geodp_host_estimate_files(plan, &folder, 1, options, &error);
  CHECK(says(report, "\"rejections\":{\"beyond_cap\":1,\"repeated\":1}") && answers_are(report, "2 6"));
  geodp_host_plan_free(plan), geodp_host_options_free(options);
  CHECK(!remove("frames"));
}

int main(void) {
  char folder[] = "/tmp/geodp-XXXXXX";
  CHECK(mkdtemp(folder) && !chdir(folder));
  none = words("");
  a_folder_of_frames_is_summed_past_its_faults();
  a_stream_goes_on_from_its_state_and_is_charged_once();
  a_gap_is_promised_and_lets_a_person_count_once_in_a_step();
  two_servers_agree_on_a_set_and_their_halves_give_its_answers();
  geodp_host_options_free(none);
  return rmdir(folder);
}

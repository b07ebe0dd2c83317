// The C++ wrapper of geodp_host.h, with exceptions and without.
#include <unistd.h>

#include <cmath>
#include <geodp_host.hpp>

#define CHECK(condition) ((condition) ? void() : (std::fprintf(stderr, "line %d\n", __LINE__), std::exit(1)))

using namespace geodp::host;

static bool answers_are(const Report& report, std::vector<double> expected) {
  std::vector<double> answers = report.numbers("answer");
  for (double& answer : answers) answer = std::round(answer);
  return answers == expected;
}

static bool has(const std::string& text, const char* words) { return text.find(words) != std::string::npos; }

static void values_of_every_type_are_one_person_and_one_bin() {
  const auto options =
      Options::make("--rho 1e9 --id-column id", R"({"x": {"edges": [0, 0.7, 2], "missing": true}, "flag": 2})").value();
  const auto data = Data::make(Plan::make("identity:x,identity:flag", options).value(), options).value();
  auto rows = data.rows({"id", "x", "flag"}).value();
  rows.add(UINT64_MAX, 0.7f, true).value();
  rows.add("18446744073709551615", 0.7, 1).value();
  rows.add(-1, std::string("0.1"), false).value();
  rows.add(std::string("a\0b", 3), std::nullopt, std::optional<int>(0)).value();
  rows.add(std::string_view("a\0c", 3), std::optional<double>(), "0").value();
  rows.add(geodp::Bytes{0, 1}, nullptr, 1u).value();
  const auto report = data.release(options).value();
  CHECK(answers_are(report, {1, 0, 0, 1, 2, 1}));
  CHECK(report.labels("x")[4] == "(missing)" && report.headings().size() == 6 && report.numbers("x").empty());
  CHECK(has(report.notes(), "limit enforced") && report.warnings().empty() && report.failure().empty());
}

static void the_stages_and_analyses_are_wrapped() {
  auto options = Options::make("--rho 1e9 --trials 3").value();
  int steps = 0;
  const auto count_steps = [&steps](const char*, double) { return ++steps > 0; };
  options.set_progress(count_steps).value();
  options.set_matrix("m.npy", {1, 1, 0, 2}, 2).value();
  const auto plan = Plan::open(Plan::make("m.npy", options)->bytes(), options).value();
  const auto data = Data::make(plan, options).value();
  const auto copy = Data::make(plan, options).value();
  data.set_counts({3, 4}).value();
  copy.add_tally(data.tally(options)->bytes(), "shards").value();
  CHECK(has(copy.simulate(options)->json(), "\"trials\":3") && steps > 0);
  CHECK(answers_are(plan.estimate({data.measure(options)->bytes(), copy.measure(options)->bytes()}, options).value(), {14, 16}));
  CHECK(has(plan.inspect(options)->text(), "standard error") && has(plan.describe()->json(), "\"axes\":[2]"));
  CHECK(has(bounds("prefix:3", options)->json(), "spectral") && has(discrepancy("prefix:3", options)->json(), "colouring"));
}

static void a_plan_is_prepared_and_packed_measurements_add_to_whole_ones() {
  const auto whole = Options::make("--rho 1e9").value();
  const auto packed = Options::make("--rho 1e9 --packed --timing-safe --prepared").value();
  const auto plan = Plan::make("prefix:2", packed).value();
  const auto measured = [&plan](const Options& options) {
    const auto data = Data::make(plan, options).value();
    data.set_counts({3, 4}).value();
    return data.measure(options)->bytes();
  };
  const auto report = plan.estimate({measured(packed), measured(whole)}, whole).value();
  CHECK(answers_are(report, {6, 14}) && has(report.json(), "\"packed\":1"));
  const auto prepared = plan.inspect(packed)->bytes();
  CHECK(has(Plan::open(prepared, whole).error().message, "prepared plan"));
}

static void a_prepared_plan_runs_as_a_device_of_the_core() {
  const auto options = Options::make("--rho 1e9 --prepared").value();
  const auto plan = Plan::make("prefix:2", options).value();
  const auto prepared = plan.inspect(options)->bytes();
  auto first = geodp::Device::make(prepared).value();
  for (const int32_t reading : {0, 1, 1}) first.add({reading}).value();
  const geodp::View<uint8_t> saved = first.save().value();
  CHECK(!geodp::Device::resume(prepared, {saved.data, saved.size - 8}));
  auto device = geodp::Device::resume(prepared, saved).value();
  const geodp::Bytes frame = device.measure("a").value();
  CHECK(!device.measure("b") && answers_are(plan.estimate({frame}, Options::make("--rho 1e9").value()).value(), {1, 3}));
}

static void a_failure_has_its_kind_and_whole_message() {
  const auto options = Options::make("--rho 1", "{\"" + std::string(50, 'a') + "\": 2}").value();
  const auto refused = Plan::make("prefix:b", options);
  CHECK(!refused && refused.error().status == 2 && refused.error().kind == "input" && has(refused.error().message, "aaa"));
#if GEODP_EXCEPTIONS
  try {
    refused.value();
    CHECK(false);
  } catch (const Exception& thrown) {
    CHECK(thrown.what() == refused.error().message);
  }
#endif
}

// As the manual says to do with geodp.hpp, where threads count into tallies of their own.
static void shards_merge_with_the_error_of_one_tally() {
  const auto options = geodp::Options().rho(0.5);
  const auto plan = geodp::Plan::make(geodp::Workload::single(2, geodp::Factor::identity()).value(), options).value();
  for (const int32_t people : {GEODP_PEOPLE_SHARDS, GEODP_PEOPLE_OVERLAPPING}) {
    auto total = geodp::Tally::make(plan, options).value();
    for (int thread = 1; thread < 8; thread++) total.merge(geodp::Tally::make(plan, options)->save().value(), people).value();
    auto estimator = geodp::Estimator::make(plan).value();
    estimator.add(total.measure(options).value()).value();
    CHECK(std::round(estimator.estimate()->std_errors[0]) == (people == GEODP_PEOPLE_SHARDS ? 1 : 8));
  }
}

static void data_that_a_ledger_refuses_can_be_released_for_less() {
  const std::string path = "/tmp/geodp-cpp-" + std::to_string(getpid()) + ".ledger";
  const auto share = [&path](const char* part) { return Options::make("--ledger " + path + " --share " + part).value(); };
  std::remove(path.c_str());
  CHECK(has(ledger(path, Options::make("--rho 1e9").value())->json(), "\"entries\":[]"));
  const auto plan = Plan::make("prefix:2", share("3/4")).value();
  const auto first = Data::make(plan, share("3/4")).value();
  const auto second = Data::make(plan, share("3/4")).value();
  first.set_counts({1, 2}).value();
  second.set_counts({3, 4}).value();
  CHECK(has(first.measure(share("3/4"))->notes(), "25% is left"));
  CHECK(second.release(share("3/4")).error().kind == "exhausted");
  CHECK(answers_are(second.release(share("1/4")).value(), {3, 7}));
  CHECK(has(ledger(path, Options::make("").value())->json(), "\"left\":0.0,") && !std::remove(path.c_str()));
  CHECK(has(convert(Options::make("--rho 1 --releases 2").value())->json(), "\"gaussian\":{\"rho\":0.5,\"sigma\":1.0}"));
}

static void a_publication_is_refused_below_its_margin_and_then_read_by_table() {
  const auto loose = Options::make("--rho 1e-3").value();
  const auto plan = Plan::make(R"({"domain": {"x": 2}, "tables": {"all": [], "each": {"by": "x", "margin": 1}}})", loose).value();
  const auto data = Data::make(plan, loose).value();
  data.set_counts({3, 4}).value();
  CHECK(has(data.release(loose).error().message, "\"each\""));
  const auto report = data.release(Options::make("--rho 1e9").value()).value();
  CHECK(report.table_names() == std::vector<std::string>({"all", "each"}) && !report.table("other"));
  CHECK(answers_are(report.table("each").value(), {3, 4}));
}

static Data counted(const Plan& plan, const Options& options, uint64_t first, uint64_t second) {
  auto data = Data::make(plan, options).value();
  data.set_counts({first, second}).value();
  return data;
}

static void a_stream_gives_running_answers_up_to_its_last_step() {
  const auto options = Options::make("--rho 1e9 --steps 2 --contributions 2 --min-gap 1").value();
  const auto plan = Plan::make("prefix:2", options).value();
  const auto stream = Stream::make(plan, options).value();
  CHECK(!stream.latest(options) && answers_are(stream.step(counted(plan, options, 1, 2), options).value(), {1, 3}));
  const auto second = stream.step(counted(plan, options, 10, 0), options).value();
  CHECK(answers_are(second, {11, 13}) && stream.latest(options)->bytes() == second.bytes() && stream.steps_taken() == 2);
  CHECK(has(second.summary(), "\"min_gap\":1"));
  CHECK(stream.step(counted(plan, options, 1, 1), options).error().kind == "exhausted");
}

static void two_servers_open_their_shares_and_their_halves_give_the_answers() {
  const auto none = Options::make("").value();
  auto options = Options::make("--rho 1e6 --period may --seal-to a.pub b.pub").value();
  const auto plan = Plan::make("prefix:2", options).value();
  const Report pairs[] = {keys(none).value(), keys(none).value()};
  options.set_file("a.pub", pairs[0].part("pub")).value();
  options.set_file("b.pub", pairs[1].part("pub")).value();
  const Report devices[] = {counted(plan, options, 1, 2).share(options).value(), counted(plan, options, 4, 0).share(options).value()};
  std::vector<geodp::Bytes> halves;
  for (const int server : {0, 1}) {
    const char* name = server ? "b" : "a";
    auto own = Options::make("--period may --key own.key").value();
    own.set_file("own.key", pairs[server].part("key")).value();
    const auto sum = ServerSum::make(plan, own).value();
    const auto other_machine = ServerSum::make(plan, own).value();
    sum.add_shares(devices[0].part(name)).value();
    other_machine.add_shares(devices[1].part(name)).value();
    sum.add_sum(other_machine.save(none)->bytes()).value();
    CHECK(!sum.add_share_files({"no such folder"}) && !sum.add_sum_file("no such file") && !sum.save(none)->part("list").empty());
    halves.push_back(sum.measure(Options::make("--rho 1e6").value())->bytes());
  }
  CHECK(answers_are(plan.estimate(halves, none).value(), {5, 7}));
  CHECK(has(plan.estimate_files({"no such folder"}, none).error().message, "no such folder: there is no such file"));
}

static void synthetic_records_outlive_their_answers() {
  const auto options = Options::make("--rho 1e9 --projection whole --synthetic", R"({"x": 3})").value();
  const auto data = Data::make(Plan::make("prefix:x", options).value(), options).value();
  data.rows({"x"})->add(2).value();
  const auto records = data.release(options)->synthetic().value();
  CHECK(records.numbers("x") == std::vector<double>{2} && !records.synthetic());
}

int main() {
  synthetic_records_outlive_their_answers();
  a_stream_gives_running_answers_up_to_its_last_step();
  two_servers_open_their_shares_and_their_halves_give_the_answers();
  a_publication_is_refused_below_its_margin_and_then_read_by_table();
  values_of_every_type_are_one_person_and_one_bin();
  the_stages_and_analyses_are_wrapped();
  a_plan_is_prepared_and_packed_measurements_add_to_whole_ones();
  a_prepared_plan_runs_as_a_device_of_the_core();
  a_failure_has_its_kind_and_whole_message();
  shards_merge_with_the_error_of_one_tally();
  data_that_a_ledger_refuses_can_be_released_for_less();
}

// Tests geodp.hpp, with and without exceptions. Then it writes the same measurement as c/measure_plan.c.
#include <fstream>
#include <geodp.hpp>

#include "../c/stored.h"

using geodp::Estimator;
using geodp::Factor;
using geodp::Journal;
using geodp::Options;
using geodp::Plan;
using geodp::Tally;
using geodp::Workload;

static_assert(!std::is_copy_constructible_v<Tally> && std::is_nothrow_move_constructible_v<Tally>);

static Options seeded() {
  return Options().entropy([state = uint64_t{1}](uint8_t* bytes, size_t size) mutable {
    return test_entropy(&state, bytes, size) == 0;
  });
}

static Plan tables(const Options& options) {
  return Plan::make(Workload::marginals({2, 3}, 1).value(), options).value();
}

static void objects_outlive_their_plan_and_survive_moves() {
  const Options options = seeded().rho(1e6).notes("a note too long to be held inside a string");
  std::vector<Tally> shards;
  for (uint32_t i = 0; i < 3; i++) {
    shards.push_back(Tally::make(Plan::open_for_measuring(tables(options).strip().value()).value(), options).value());
    shards.back().add({1, i}, 10 * i).value();
  }
  Tally all = std::move(shards[0]);
  all.merge(shards[1].save().value(), GEODP_PEOPLE_DISJOINT).value();
  all.add_records({0, 0, 0, 2}).value();
  CHECK(shards[0].add({0, 0}).error().status == GEODP_INVALID_HANDLE);
  CHECK(!shards[0].measure(options));

  Estimator sum = Estimator::make(Plan::open(tables(options).save().value()).value()).value();
  sum.add(all.measure(options).value()).value();
  sum.add(Tally::open(tables(options), shards[2].save().value())->measure_unproven(options).value()).value();
  CHECK(!all.measure(options));
  const geodp::Release found = sum.estimate().value();
  const double truth[] = {2, 30, 1, 10, 21};
  CHECK(found.answers.size() == 5 && found.facts[GEODP_FACT_RHO] == 1e6);
  for (size_t i = 0; i < 5; i++) NEAR(found.answers[i], truth[i], 0.1);
}

static void terms_keep_their_matrices_and_order() {
  geodp::Term weighted = {Factor::matrix(1, 2, {1, 10}), Factor::prefix(1)};
  weighted.query_weights = {1, 2};
  const Workload workload = Workload::make({2, 2}, {weighted, geodp::Term{}}).value();
  const Options options = seeded().rho(1e6).set(GEODP_OPTION_METHOD, GEODP_METHOD_GAUSSIAN);
  const geodp::Release found = geodp::release(workload, {1, 2, 3, 4}, options).value();
  const double truth[] = {31, 73, 10};
  for (size_t i = 0; i < 3; i++) NEAR(found.answers.at(i), truth[i], 0.2);
  const double stated = Plan::make(workload, options)->accuracy(options).value()[GEODP_FACT_TOTAL_VARIANCE];
  NEAR(found.facts[GEODP_FACT_TOTAL_VARIANCE], stated, 1e-9 * stated);
  const std::vector<geodp::Facts> terms = Plan::make(workload, options)->terms(options).value();
  CHECK(terms.size() == 2 && terms[0][GEODP_FACT_QUERIES] == 2);
  NEAR(terms[1][GEODP_FACT_MAX_VARIANCE] / (found.std_errors[2] * found.std_errors[2]), 1, 1e-9);
  NEAR(terms[0][GEODP_FACT_TOTAL_VARIANCE] + terms[1][GEODP_FACT_TOTAL_VARIANCE], stated, 1e-9 * stated);
}

static void failures_are_values_that_name_their_cause() {
  const Workload workload = Workload::single(4, Factor::prefix()).value();
  const auto refused = Plan::make(workload, Options().epsilon(-1).delta(1e-6));
  CHECK(!refused && refused.error().status == GEODP_INVALID_BUDGET && strstr(refused.error().message, "epsilon"));
  CHECK(Workload::single(2, Factor::matrix(2, 2, {1, 2, 3})).error().status == GEODP_INVALID_WORKLOAD);
  CHECK(Workload::single(2, Factor::matrix(1, 2, {1, NAN})).error().column == 1);
  CHECK(Workload::marginals(std::vector<uint32_t>(200, 2), 100).error().status == GEODP_TOO_LARGE);
  CHECK(Plan::open({1, 2, 3}).error().status == GEODP_DAMAGED);
  const Options cancelling = Options().rho(1).progress([](const char*, double) { return false; });
  CHECK(Plan::make(workload, cancelling).error().status == GEODP_CANCELLED);
#if GEODP_EXCEPTIONS
  const Options throwing = Options().rho(1).entropy([](uint8_t*, size_t) -> bool { throw 1; });
  try {
    geodp::release(workload, {1, 2, 3, 4}, throwing).value();
    CHECK(false);
  } catch (const geodp::Exception& failure) {
    CHECK(failure.error.status == GEODP_ENTROPY && strstr(failure.what(), "entropy"));
  }
#endif
}

static void a_plan_keeps_to_a_limit_on_its_bytes() {
  const Workload workload = Workload::make({256}, {geodp::Term{Factor::prefix(0)}}).value();
  CHECK(Plan::make(workload, Options().rho(1).max_plan_bytes(512))->strip().value().size() <= 512);
  CHECK(Plan::make(workload, Options().rho(1).max_plan_bytes(100)).error().status == GEODP_TOO_LARGE);
}

static void a_timing_safe_measurement_is_packed_and_estimated() {
  const Options options = seeded().rho(1e6).timing_safe();
  const Plan plan = Plan::make(Workload::single(2, Factor::prefix()).value(), options).value();
  Tally tally = Tally::make(plan, options).value();
  tally.add_counts({5, 70}).value();
  const geodp::Bytes frame = plan.pack(tally.measure(options).value()).value();
  auto estimator = geodp::Estimator::make(plan).value();
  CHECK(frame.size() < 24 && !estimator.add_packed(frame, Options().rho(1)) && estimator.add_packed(frame, options));
  CHECK(estimator.add_screened(frame, options, 10).error().status == GEODP_TOO_LARGE);
  CHECK(estimator.add_screened(frame, options, 75) && plan.packed_length(frame).value() == frame.size());
  const geodp::Release found = estimator.estimate().value();
  CHECK(std::round(found.answers.at(1)) == 150 && found.facts[GEODP_FACT_DISTANCE] > 0);
}

static void a_device_spends_through_a_journal_that_survives_moves() {
  geodp::Bytes prepared(1 << 13);
  prepared.resize(read_stored("laplace.quarterly", prepared.data(), prepared.size()));
  const geodp_flash* flash = blank_flash();
  auto device = geodp::Device::make(prepared).value();
  CHECK(Journal::open(*flash).error().status == GEODP_DAMAGED);
  Journal first = Journal::create(geodp_flash(*flash), device).value();
  Journal journal = std::move(first);
  CHECK(first.clear().error().status == GEODP_INVALID_HANDLE && !first.read());
  journal.store_tally(device.save().value()).value();
  device = geodp::Device::resume(prepared, journal.read().value()).value();
  CHECK(!device.measure("a"));
  const geodp::Bytes frame = device.spend(journal, "a").value();
  journal = Journal::open(*flash).value();
  CHECK(journal.read().value() == frame && device.reports_left(journal).value() == 3);
  CHECK(journal.clear() && journal.describe()->stored == GEODP_STORED_NOTHING);
}

static void a_tally_spends_a_share_of_a_journals_total() {
  const Options total = seeded().rho(3);
  const Plan plan = tables(total);
  const Options share = Options(total).take_share(plan, GEODP_PROTECT_ROW, 2, 3);
  Journal journal = Journal::create(*blank_flash(), total, GEODP_PROTECT_ROW).value();
  const geodp::Bytes measurement = Tally::make(plan, share)->spend(journal, share).value();
  CHECK(journal.read().value() == measurement);
  CHECK(Tally::make(plan, share)->spend(journal, share).error().status == GEODP_EXHAUSTED);
  NEAR(journal.budgets()->left[GEODP_FACT_RHO], 1, 1e-9);
  NEAR(Options(total).tight_split(6, GEODP_FAMILY_ANY).to_epsilon(0, GEODP_FAMILY_PURE).value(), 1, 1e-9);
  CHECK(Options(total).tight_split(0, GEODP_FAMILY_ANY).to_rho(GEODP_FAMILY_ANY).error().status == GEODP_INVALID_BUDGET);
}

static geodp::Bytes stored(const char* name) {
  geodp::Bytes bytes(1 << 16);
  bytes.resize(read_stored(name, bytes.data(), bytes.size()));
  return bytes;
}

static void two_servers_sum_the_sealed_shares_of_a_tally_and_of_devices() {
  const Plan plan = Plan::open(stored("laplace.plan")).value();
  const Options options = Options().rho(1e9).set(GEODP_OPTION_CONTRIBUTIONS, 3);
  const geodp::KeyPair pairs[] = {geodp::KeyPair::make().value(), geodp::KeyPair::make().value()};
  CHECK(!geodp::ServerKeys::make(pairs[0].public_key, pairs[0].public_key));
  auto moved_from = geodp::ServerKeys::make(pairs[0].public_key, pairs[1].public_key).value();
  const geodp::ServerKeys keys = std::move(moved_from);

  Tally tally = Tally::make(plan, options).value();
  tally.add({0}, 40).value();
  CHECK(tally.share({"", "one", keys}).error().status == GEODP_INVALID_ARGUMENT);
  std::vector<geodp::Shares> reports = {tally.share({"day", "one", moved_from}).value()};
  auto device = geodp::Device::make(stored("laplace.for-shares")).value();
  Journal journal = Journal::create(*blank_flash(), device).value();
  device.add({0}).value();
  reports.push_back(device.store_shares(journal, {"day", "two", keys}).value());
  CHECK(journal.describe()->size == reports[1].a.size() + reports[1].b.size());
  reports.push_back(geodp::Device::make(stored("laplace.for-shares"))->share({"day", "three", keys}).value());

  std::vector<geodp::Bytes> halves;
  for (const int32_t server : {GEODP_SERVER_A, GEODP_SERVER_B}) {
    auto sum = geodp::ShareSum::make(plan, options, server, "day").value();
    for (const geodp::Shares& report : reports) {
      const geodp::Bytes& share = server == GEODP_SERVER_A ? report.a : report.b;
      CHECK(geodp::share_label(share)->is_sealed && !sum.add(share));
      auto alone = geodp::ShareSum::make(plan, options, server, "day").value();
      alone.add(geodp::unseal(plan, pairs[server].secret_key, "day", share).value()).value();
      sum.merge(alone.save().value()).value();
    }
    sum = geodp::ShareSum::open(plan, sum.save().value()).value();
    CHECK(sum.reports().value() == 3);
    halves.push_back(sum.measure(options).value());
  }
  Estimator estimator = Estimator::make(plan).value();
  CHECK(!estimator.add_halves(halves[0], halves[0]) && estimator.add_halves(halves[1], halves[0]));
  NEAR(estimator.estimate()->answers.at(0), 41, 0.1);
}

static void a_whole_fit_lists_its_distinct_records() {
  const Options options = seeded().rho(1e6).set(GEODP_OPTION_PROJECTION, GEODP_PROJECTION_WHOLE);
  const Plan plan = tables(options);
  Tally tally = Tally::make(plan, options).value();
  tally.add_counts({0, 0, 0, 4, 0, 7}).value();
  Estimator sum = Estimator::make(plan).value();
  sum.add(tally.measure(options).value()).value();
  CHECK((sum.estimate_records(options)->records == std::vector<uint32_t>{1, 0, 4, 1, 2, 7}));
  CHECK(sum.estimate_records(Options()).error().status == GEODP_INVALID_ARGUMENT);
}

int main(int argc, char** argv) {
  a_whole_fit_lists_its_distinct_records();
  objects_outlive_their_plan_and_survive_moves();
  terms_keep_their_matrices_and_order();
  failures_are_values_that_name_their_cause();
  a_plan_keeps_to_a_limit_on_its_bytes();
  a_timing_safe_measurement_is_packed_and_estimated();
  RUN(a_device_spends_through_a_journal_that_survives_moves);
  RUN(a_tally_spends_a_share_of_a_journals_total);
  RUN(two_servers_sum_the_sealed_shares_of_a_tally_and_of_devices);

  CHECK(argc == 2);
  std::ifstream file(argv[1], std::ios::binary);
  const Plan plan = Plan::open(geodp::Bytes(std::istreambuf_iterator<char>(file), {})).value();
  const Options options = seeded().epsilon(1).delta(1e-6).tag("test");
  Tally tally = Tally::make(plan, options).value();
  tally.add_counts({5, 0, 70, 900}).value();
  const geodp::Bytes measurement = tally.measure(options).value();
  CHECK(fwrite(measurement.data(), measurement.size(), 1, stdout) == 1);
}

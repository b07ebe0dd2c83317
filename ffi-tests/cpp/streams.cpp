// Tests the streams of geodp.hpp, with and without exceptions. c/streams.c describes the stored one.
#include <geodp.hpp>

#include "../c/stored.h"

using geodp::DeviceStream;
using geodp::Journal;
using geodp::Options;
using geodp::Stream;

static_assert(!std::is_copy_constructible_v<Stream> && !std::is_copy_constructible_v<DeviceStream>);

static void a_stream_outlives_its_plan_and_goes_on_from_a_journal() {
  const Options options = Options().rho(1e6).steps(3).window(2).set(GEODP_OPTION_CONTRIBUTIONS, 2).min_gap(2);
  const auto plan = [&] {
    return geodp::Plan::make(geodp::Workload::single(2, geodp::Factor::prefix()).value(), options).value();
  };
  Journal journal = Journal::create(*blank_flash(), options, GEODP_PROTECT_PERSON).value();
  Stream first = Stream::start(plan(), options).value();
  Stream stream = std::move(first);
  CHECK(first.output().error().status == GEODP_INVALID_HANDLE && !first.describe());
  stream.store(journal).value();
  for (uint64_t step = 1; step <= 3; step++) {
    auto tally = geodp::Tally::make(plan(), options).value();
    tally.add({0}, step).value();
    stream.step(tally).value();
    stream.store(journal).value();
    stream = Stream::resume(plan(), journal.read().value(), options).value();
  }
  auto estimator = geodp::Estimator::make(plan()).value();
  estimator.add(stream.output(Options().tag("a")).value()).value();
  NEAR(estimator.estimate()->answers.at(1), 5, 0.1);
  CHECK(Stream::resume(plan(), stream.save().value())->describe().value()[GEODP_FACT_STEP] == 3);
  CHECK(Stream::resume(plan(), stream.save().value(), Options().rho(1)).error().status == GEODP_MISMATCH);
  CHECK(plan().variance_at(1).value() == 1 && !plan().variance_at(4));
}

static geodp::Bytes stored(const char* name) {
  geodp::Bytes bytes(1 << 10);
  bytes.resize(read_stored(name, bytes.data(), bytes.size()));
  return bytes;
}

static void a_prepared_stream_shows_a_step_once_it_is_stored() {
  Journal journal = Journal::create_for_stream(*blank_flash(), stored("window.prepared-stream")).value();
  DeviceStream stream = DeviceStream::open(journal, stored("window.prepared-stream")).value();
  CHECK(stream.add({1}) && stream.step(1) && !stream.total(1) && !stream.output("a") && stream.store(journal));
  const geodp::Bytes output = stream.output("a").value();
  stream = DeviceStream::open(journal, stored("window.prepared-stream")).value();
  CHECK(stream.steps_taken().value() == 1 && stream.total(1)->total == 1 && stream.output("a").value() == output);
  CHECK(!stream.save());
}

static void a_prepared_stream_with_no_total_is_saved_by_its_caller() {
  DeviceStream stream = DeviceStream::start(stored("count.prepared-stream")).value();
  CHECK(stream.add({0}) && stream.step(1));
  DeviceStream resumed = DeviceStream::resume(stored("count.prepared-stream"), stream.save().value()).value();
  CHECK(resumed.step(2) && resumed.add({0}) && resumed.step(3) && resumed.total()->total == 2);
}

int main() {
  RUN(a_stream_outlives_its_plan_and_goes_on_from_a_journal);
  RUN(a_prepared_stream_shows_a_step_once_it_is_stored);
  a_prepared_stream_with_no_total_is_saved_by_its_caller();
}

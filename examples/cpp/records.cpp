// Eight threads feed one data set. Each user's limit holds across them, and the noise is that of one tally.
#include <cstdio>
#include <geodp_host.hpp>
#include <thread>

int main() {
  namespace host = geodp::host;
  const auto options = host::Options::make("--epsilon 1 --id-column user --contributions 2", R"({"floor": 8})").value();
  const auto data = host::Data::make(host::Plan::make("identity:floor", options).value(), options).value();

  std::vector<std::thread> threads;
  for (int floor = 0; floor < 8; floor++)
    threads.emplace_back([&data, floor] {
      auto rows = data.rows({"user", "floor"}).value();
      for (int user = 0; user < 1000; user++) rows.add(user, floor).value();
    });
  for (auto& thread : threads) thread.join();

  const auto report = data.release(options).value();
  const auto floors = report.labels("floor");
  const auto answers = report.numbers("answer"), errors = report.numbers("std_error");
  for (size_t i = 0; i < floors.size(); i++) std::printf("floor %s: %.1f +- %.1f\n", floors[i].c_str(), answers[i], errors[i]);
}

// geodp_host.h for C++17: types that free themselves. That header's comments are the reference.
//
// Calls return a Result, as in geodp.hpp. Test it, or call value(), which throws geodp::host::Exception on a failure,
// and aborts with the message where exceptions are off. c() gives an object's C handle.
#ifndef GEODP_HOST_HPP
#define GEODP_HOST_HPP

#include "geodp.hpp"
#include "geodp_host.h"

namespace geodp::host {

struct Error {
  int32_t status = 0;
  std::string kind, message;
};

class Exception : public std::runtime_error {
 public:
  explicit Exception(const Error& cause) : std::runtime_error(cause.message), error(cause) {}
  Error error;
};

}  // namespace geodp::host

template <>
struct geodp::detail::Errors<geodp::host::Error> {
  static host::Error none() { return {}; }
  static void raise(const host::Error& error) { fail<host::Exception>(error, error.message.c_str()); }
};

namespace geodp::host {

using Status = Outcome<Error>;
template <class T>
using Result = geodp::Result<T, Error>;

namespace detail {

// Owns one object of the library. It can be moved, and not copied.
template <class Handle, void (*Free)(Handle*)>
class Owner {
 public:
  explicit Owner(Handle* handle) : handle_(handle, Free) {}
  Handle* c() const { return handle_.get(); }

 private:
  std::unique_ptr<Handle, void (*)(Handle*)> handle_;
};

inline Error take(geodp_host_error* error) {
  const Owner<geodp_host_error, geodp_host_error_free> owner(error);
  if (!error) return {};
  return {geodp_host_error_status(error), geodp_host_error_kind(error), geodp_host_error_message(error)};
}

template <class Function, class... Values>
Status call(Function function, Values... values) {
  geodp_host_error* error = nullptr;
  function(values..., &error);
  return take(error);
}

template <class T, class Function, class... Values>
Result<T> make(Function function, Values... values) {
  geodp_host_error* error = nullptr;
  T made(function(values..., &error));
  if (error) return take(error);
  return made;
}

inline std::string copy(const char* text) { return text ? text : ""; }
inline const char* or_null(const std::string& text) { return text.empty() ? nullptr : text.c_str(); }

// They last as long as the strings.
inline std::vector<const char*> texts(const std::vector<std::string>& strings) {
  std::vector<const char*> all;
  for (const std::string& each : strings) all.push_back(each.c_str());
  return all;
}

}  // namespace detail

// The command's options, such as "--epsilon 1 --id-column user", and the text of a domain.
class Options : public detail::Owner<geodp_host_options, geodp_host_options_free> {
 public:
  using Owner::Owner;

  static Result<Options> make(const std::string& words, const std::string& domain = "") {
    return detail::make<Options>(geodp_host_options_new, words.c_str(), detail::or_null(domain));
  }

  // Stands in for the file `name`. The entries come row after row, with `columns` in each.
  Status set_matrix(const std::string& name, View<double> entries, size_t columns, const std::string& labels = "") {
    if (columns == 0 || entries.size % columns) return Error{2, "input", "the entries do not fill whole rows"};
    return detail::call(geodp_host_options_set_matrix, c(), name.c_str(), entries.data, entries.size / columns, columns,
                        detail::or_null(labels));
  }

  // Stands in for the file `name` in --key, --seal-to or --only.
  Status set_file(const std::string& name, View<uint8_t> bytes) {
    return detail::call(geodp_host_options_set_file, c(), name.c_str(), bytes.data, bytes.size);
  }

  // `tell(stage, fraction)` returns false to cancel. It must outlive these options, and data that is made with them.
  template <class Tell>
  Status set_progress(Tell& tell) {
    const geodp_host_progress_fn callback = [](void* context, const char* stage, double fraction) {
      return geodp::detail::guarded([&] { return (*static_cast<Tell*>(context))(stage, fraction); });
    };
    return detail::call(geodp_host_options_set_progress, c(), callback, const_cast<void*>(static_cast<const void*>(&tell)));
  }
};

// Each part is a copy, and is empty if the report lacks it.
class Report : public detail::Owner<geodp_host_report, geodp_host_report_free> {
 public:
  using Owner::Owner;

  std::string json() const { return detail::copy(geodp_host_report_json(c())); }
  std::string summary() const { return detail::copy(geodp_host_report_summary(c())); }
  std::string text() const { return detail::copy(geodp_host_report_text(c())); }
  std::string notes() const { return detail::copy(geodp_host_report_notes(c())); }
  std::string warnings() const { return detail::copy(geodp_host_report_warnings(c())); }
  std::string failure() const { return detail::copy(geodp_host_report_failure(c())); }

  Bytes bytes() const {
    size_t size = 0;
    const uint8_t* start = geodp_host_report_bytes(c(), &size);
    return Bytes(start, start + size);
  }

  // The shares "a" and "b", the keys "key" and "pub", or a server's "list".
  Bytes part(const std::string& name) const {
    size_t size = 0;
    const uint8_t* start = geodp_host_report_part(c(), name.c_str(), &size);
    return Bytes(start, start + size);
  }

  std::vector<std::string> headings() const {
    std::vector<std::string> all;
    while (const char* heading = geodp_host_report_heading(c(), all.size())) all.emplace_back(heading);
    return all;
  }

  std::vector<double> numbers(std::string_view heading) const { return column<double>(geodp_host_report_numbers, heading); }
  std::vector<std::string> labels(std::string_view heading) const {
    return column<std::string>(geodp_host_report_labels, heading);
  }

  // Each table, and any means and quantiles of it, as --output-dir files them.
  std::vector<std::string> table_names() const {
    std::vector<std::string> all;
    while (const char* name = geodp_host_report_table_name(c(), all.size())) all.emplace_back(name);
    return all;
  }

  Result<Report> table(std::string_view wanted) const {
    size_t index = 0;
    for (const char* name; (name = geodp_host_report_table_name(c(), index)) && wanted != name;) index++;
    return detail::make<Report>(geodp_host_report_new_table, c(), index);
  }

  // The records that --synthetic asked for. They are faithful only on the queries that were measured.
  Result<Report> synthetic() const { return detail::make<Report>(geodp_host_report_new_synthetic, c()); }

 private:
  template <class T, class Cells>
  std::vector<T> column(Cells cells, std::string_view wanted) const {
    size_t index = 0;
    for (const char* heading; (heading = geodp_host_report_heading(c(), index)) && wanted != heading;) index++;
    const auto start = cells(c(), index);
    return start ? std::vector<T>(start, start + geodp_host_report_rows(c())) : std::vector<T>();
  }
};

class Plan : public detail::Owner<geodp_host_plan, geodp_host_plan_free> {
 public:
  using Owner::Owner;

  static Result<Plan> make(const std::string& workload, const Options& options) {
    return detail::make<Plan>(geodp_host_plan_new, workload.c_str(), options.c());
  }
  static Result<Plan> open(View<uint8_t> saved, const Options& options) {
    return detail::make<Plan>(geodp_host_plan_new_saved, saved.data, saved.size, options.c());
  }

  Bytes bytes() const {
    size_t size = 0;
    const uint8_t* start = geodp_host_plan_bytes(c(), &size);
    return Bytes(start, start + size);
  }

  Result<Report> describe() const { return detail::make<Report>(geodp_host_describe, c()); }
  Result<Report> inspect(const Options& options) const { return detail::make<Report>(geodp_host_inspect, c(), options.c()); }

  Result<Report> estimate(const std::vector<Bytes>& measurements, const Options& options) const {
    std::vector<const void*> starts;
    std::vector<size_t> sizes;
    for (const Bytes& measurement : measurements) {
      starts.push_back(measurement.data());
      sizes.push_back(measurement.size());
    }
    return detail::make<Report>(geodp_host_estimate, c(), starts.data(), sizes.data(), sizes.size(), options.c());
  }
  Result<Report> estimate_files(const std::vector<std::string>& paths, const Options& options) const {
    return detail::make<Report>(geodp_host_estimate_files, c(), detail::texts(paths).data(), paths.size(), options.c());
  }
};

// Adds records one at a time. Each thread needs its own.
class Rows : public detail::Owner<geodp_host_rows, geodp_host_rows_free> {
 public:
  using Owner::Owner;

  // A value for each column: text, a number, a bool, Bytes for a binary id, or an optional of one. nullopt is a blank.
  template <class... Values>
  Status add(const Values&... values) {
    (put(values), ...);
    return detail::call(geodp_host_rows_add, c());
  }

 private:
  void put(const char* text) { geodp_host_rows_text(c(), text); }
  void put(std::nullopt_t) { geodp_host_rows_text(c(), nullptr); }
  void put(std::nullptr_t) { put(std::nullopt); }
  void put(std::string_view text) { geodp_host_rows_text_of_size(c(), text.data(), text.size()); }
  void put(const std::string& text) { put(std::string_view(text)); }
  void put(const Bytes& id) { geodp_host_rows_bytes(c(), id.data(), id.size()); }

  template <class T>
  void put(const std::optional<T>& value) {
    value ? put(*value) : put(std::nullopt);
  }

  template <class T, class = std::enable_if_t<std::is_arithmetic_v<T>>>
  void put(T value) {
    if constexpr (std::is_same_v<T, bool>) {
      put(value ? "True" : "False");
    } else if constexpr (std::is_same_v<T, float>) {
      geodp_host_rows_float(c(), value);
    } else if constexpr (std::is_floating_point_v<T>) {
      geodp_host_rows_double(c(), static_cast<double>(value));
    } else if constexpr (std::is_unsigned_v<T> && sizeof(T) >= sizeof(int64_t)) {
      // It may not fit in a signed integer.
      put(std::to_string(value));
    } else {
      geodp_host_rows_integer(c(), value);
    }
  }
};

// Private data. Any number of threads may add records at once, and each person's limit holds across them.
class Data : public detail::Owner<geodp_host_data, geodp_host_data_free> {
 public:
  using Owner::Owner;

  static Result<Data> make(const Plan& plan, const Options& options) {
    return detail::make<Data>(geodp_host_data_new, plan.c(), options.c());
  }

  Result<Rows> rows(const std::vector<std::string>& names) const {
    return detail::make<Rows>(geodp_host_rows_new, c(), detail::texts(names).data(), names.size());
  }

  Status add_file(const std::string& path) const { return detail::call(geodp_host_data_add_file, c(), path.c_str()); }
  // Takes a pointer to an ArrowArrayStream, and releases the stream.
  Status add_arrow(void* stream) const { return detail::call(geodp_host_data_add_arrow, c(), stream); }
  Status add_tally(View<uint8_t> saved, const std::string& people) const {
    return detail::call(geodp_host_data_add_tally, c(), saved.data, saved.size, people.c_str());
  }
  Status add_tally_file(const std::string& path, const std::string& people) const {
    return detail::call(geodp_host_data_add_tally_file, c(), path.c_str(), people.c_str());
  }
  // One count for each cell, or for each place in `headings` of one dimension.
  Status set_counts(View<uint64_t> counts, const std::string& headings = "") const {
    return detail::call(geodp_host_data_set_counts, c(), counts.data, &counts.size, size_t{1}, detail::or_null(headings));
  }
  Status set_counts_file(const std::string& path) const {
    return detail::call(geodp_host_data_set_counts_file, c(), path.c_str());
  }

  // These two spend the budget, once.
  Result<Report> release(const Options& options) const { return detail::make<Report>(geodp_host_release, c(), options.c()); }
  Result<Report> measure(const Options& options) const { return detail::make<Report>(geodp_host_measure, c(), options.c()); }
  // It consumes the data, and gives the parts "a" and "b".
  Result<Report> share(const Options& options) const { return detail::make<Report>(geodp_host_share, c(), options.c()); }
  // These two give private data.
  Result<Report> tally(const Options& options) const { return detail::make<Report>(geodp_host_tally, c(), options.c()); }
  Result<Report> simulate(const Options& options) const { return detail::make<Report>(geodp_host_simulate, c(), options.c()); }
};

// Answers on all the records so far, given again at each step under one budget. "--state" keeps it in a file.
class Stream : public detail::Owner<geodp_host_stream, geodp_host_stream_free> {
 public:
  using Owner::Owner;

  static Result<Stream> make(const Plan& plan, const Options& options) {
    return detail::make<Stream>(geodp_host_stream_new, plan.c(), options.c());
  }

  Result<Report> step(const Data& data, const Options& options) const {
    return detail::make<Report>(geodp_host_stream_step, c(), data.c(), options.c());
  }
  Result<Report> latest(const Options& options) const { return detail::make<Report>(geodp_host_stream_latest, c(), options.c()); }
  uint32_t steps_taken() const { return geodp_host_stream_steps_taken(c()); }
};

// One server's sum of a fleet's shares. Those that do not belong are left out and counted.
class ServerSum : public detail::Owner<geodp_host_server_sum, geodp_host_server_sum_free> {
 public:
  using Owner::Owner;

  static Result<ServerSum> make(const Plan& plan, const Options& options) {
    return detail::make<ServerSum>(geodp_host_server_sum_new, plan.c(), options.c());
  }

  Status add_shares(View<uint8_t> shares) const {
    return detail::call(geodp_host_server_sum_add_shares, c(), shares.data, shares.size);
  }
  Status add_share_files(const std::vector<std::string>& paths) const {
    return detail::call(geodp_host_server_sum_add_share_files, c(), detail::texts(paths).data(), paths.size());
  }
  Status add_sum(View<uint8_t> saved) const { return detail::call(geodp_host_server_sum_add_sum, c(), saved.data, saved.size); }
  Status add_sum_file(const std::string& path) const { return detail::call(geodp_host_server_sum_add_sum_file, c(), path.c_str()); }

  // Its bytes are the sum, and its part "list" is for the other server.
  Result<Report> save(const Options& options) const { return detail::make<Report>(geodp_host_server_sum_save, c(), options.c()); }
  // Spends the budget, once. Its bytes are this server's half.
  Result<Report> measure(const Options& options) const {
    return detail::make<Report>(geodp_host_server_sum_measure, c(), options.c());
  }
};

// A server's key pair, as the parts "key" and "pub".
inline Result<Report> keys(const Options& options) { return detail::make<Report>(geodp_host_keys, options.c()); }

// Shows a ledger, and first starts it if the options give a total. `release` and `measure` charge it, given "--ledger".
inline Result<Report> ledger(const std::string& path, const Options& options) {
  return detail::make<Report>(geodp_host_ledger, path.c_str(), options.c());
}

inline Result<Report> convert(const Options& options) { return detail::make<Report>(geodp_host_convert, options.c()); }

inline Result<Report> bounds(const std::string& workload, const Options& options) {
  return detail::make<Report>(geodp_host_bounds, workload.c_str(), options.c());
}

inline Result<Report> discrepancy(const std::string& workload, const Options& options) {
  return detail::make<Report>(geodp_host_discrepancy, workload.c_str(), options.c());
}

inline Result<Report> quantiles(const std::string& answers, const Options& options) {
  return detail::make<Report>(geodp_host_quantiles, answers.c_str(), options.c());
}

}  // namespace geodp::host

#endif

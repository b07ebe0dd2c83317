// geodp for C++17: types that own their memory, over geodp.h, whose comments are the reference.
//
// Calls return a Result. Test it, or call value(), which throws geodp::Exception on a failure, and aborts with the
// message where exceptions are off. c() gives an object's C handle, for the calls that are not wrapped here.
#ifndef GEODP_HPP
#define GEODP_HPP

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <functional>
#include <initializer_list>
#include <iterator>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

#include "geodp.h"

#if defined(__cpp_exceptions) || defined(_CPPUNWIND)
#define GEODP_EXCEPTIONS 1
#else
#define GEODP_EXCEPTIONS 0
#endif

namespace geodp {

using Error = geodp_error;
using Bytes = std::vector<uint8_t>;

class Exception : public std::runtime_error {
 public:
  explicit Exception(const Error& cause) : std::runtime_error(cause.message), error(cause) {}
  Error error;
};

namespace detail {

// What value() does on a failure.
template <class Thrown, class E>
[[noreturn]] void fail([[maybe_unused]] const E& error, [[maybe_unused]] const char* message) {
#if GEODP_EXCEPTIONS
  throw Thrown(error);
#else
  std::fprintf(stderr, "geodp: %s\n", message);
  std::abort();
#endif
}

// Each kind of error says what stands for success, and how it fails.
template <class E>
struct Errors;

template <>
struct Errors<Error> {
  static Error none() { return {GEODP_OK, -1, -1, {}}; }
  static void raise(const Error& error) { fail<Exception>(error, error.message); }
};

}  // namespace detail

// Success, or an error.
template <class E>
class [[nodiscard]] Outcome {
 public:
  Outcome(const E& error) : error_(error) {}
  explicit operator bool() const { return error_.status == GEODP_OK; }
  const E& error() const { return error_; }

  void value() const {
    if (!*this) detail::Errors<E>::raise(error_);
  }

 private:
  E error_;
};

using Status = Outcome<Error>;

// A value, or an error.
template <class T, class E = Error>
class [[nodiscard]] Result : public Outcome<E> {
 public:
  Result(T value) : Outcome<E>(detail::Errors<E>::none()), value_(std::move(value)) {}
  Result(const E& error) : Outcome<E>(error) {}
  T& value() & { return Outcome<E>::value(), *value_; }
  const T& value() const& { return Outcome<E>::value(), *value_; }
  T value() && { return std::move(value()); }
  T* operator->() { return &value(); }
  const T* operator->() const { return &value(); }

 private:
  std::optional<T> value_;
};

// An argument that borrows an array, a container or a braced list.
template <class T>
struct View {
  View(const T* start, size_t count) : data(start), size(count) {}
  View(std::initializer_list<T> list) : View(list.begin(), list.size()) {}
  template <class List, class = std::enable_if_t<
                            std::is_convertible_v<decltype(std::data(std::declval<const List&>())), const T*>>>
  View(const List& list) : View(std::data(list), std::size(list)) {}
  const T* data;
  size_t size;
};

namespace detail {

// A buffer whose size comes from the workload, so that running out of memory is a status.
struct Memory {
  struct Free {
    void operator()(void* start) const { std::free(start); }
  };
  std::unique_ptr<void, Free> owner;
  size_t size = 0;

  void* data() const { return owner.get(); }
  // With as much of `bytes` as fits.
  void fill(View<uint8_t> bytes) { std::copy_n(bytes.data, std::min(bytes.size, size), static_cast<uint8_t*>(data())); }

  int32_t allocate(uint64_t bytes, Error* error) {
    size = static_cast<size_t>(bytes);
    owner.reset(bytes <= PTRDIFF_MAX ? std::calloc(size ? size : 1, 1) : nullptr);
    if (owner) return GEODP_OK;
    *error = Error{GEODP_TOO_LARGE, -1, -1, "there is not enough memory for this: use fewer columns or coarser bins"};
    return error->status;
  }
};

// No exception may cross the C library, so one counts as failure.
template <class Call>
int32_t guarded(Call call) noexcept {
#if GEODP_EXCEPTIONS
  try {
    return !call();
  } catch (...) {
    return 1;
  }
#else
  return !call();
#endif
}

}  // namespace detail

class Plan;
class Device;

// Numbers by their GEODP_FACT_ key; NaN where absent.
struct Facts {
  geodp_facts facts{};
  double operator[](int32_t key) const { return geodp_fact(&facts, key); }
};

// The budget and every other choice. Setters chain; the first one that fails fails every call that takes the options.
// The back end starts as the tuned one where the library has it.
class Options {
 public:
  using Entropy = std::function<bool(uint8_t* bytes, size_t size)>;
  using Progress = std::function<bool(const char* stage, double fraction)>;

  Options() {
    geodp_options_init(&options_);
    if (geodp_options_set_integer(&options_, GEODP_OPTION_BACKEND, GEODP_BACKEND_TUNED, nullptr))
      set(GEODP_OPTION_BACKEND, GEODP_BACKEND_PORTABLE);
  }
  // Copied even when moved, since the C options point to what these share.
  Options(const Options&) = default;
  Options& operator=(const Options&) = default;

  Options& epsilon(double value) { return apply(geodp_options_set_real, GEODP_OPTION_EPSILON, value); }
  Options& delta(double value) { return apply(geodp_options_set_real, GEODP_OPTION_DELTA, value); }
  Options& rho(double value) { return apply(geodp_options_set_real, GEODP_OPTION_RHO, value); }
  // With a delta and many parts, tight_split gives far less noise.
  Options& split_budget(uint32_t parts) { return apply(geodp_options_split_budget, parts); }
  Options& tight_split(uint32_t releases, int32_t family) { return apply(geodp_options_tight_split, releases, family); }
  Options& take_share(const Plan& plan, int32_t protect, uint32_t parts, uint32_t of);
  Options& max_plan_bytes(uint64_t bytes) { return set(GEODP_OPTION_MAX_PLAN_BYTES, bytes); }
  Options& timing_safe() { return set(GEODP_OPTION_TIMING_SAFE, 1); }
  Options& steps(uint32_t count) { return set(GEODP_OPTION_STEPS, count); }
  Options& window(uint32_t latest) { return set(GEODP_OPTION_WINDOW, latest); }
  Options& per_cell(uint32_t most) { return set(GEODP_OPTION_PER_CELL, most); }
  Options& min_gap(uint32_t apart) { return set(GEODP_OPTION_MIN_GAP, apart); }
  // Any integer option.
  Options& set(int32_t key, uint64_t value) { return apply(geodp_options_set_integer, key, value); }
  Options& tag(std::string_view tag) { return apply(geodp_options_set_bytes, GEODP_OPTION_TAG, tag.data(), tag.size()); }

  Options& notes(std::string notes) {
    notes_ = std::make_shared<const std::string>(std::move(notes));
    return apply(geodp_options_set_bytes, GEODP_OPTION_NOTES, notes_->data(), notes_->size());
  }

  // Returns false if it fails. Copies of the options share it, so none of them repeats its bytes.
  Options& entropy(Entropy fill) {
    entropy_ = std::make_shared<Entropy>(std::move(fill));
    const geodp_entropy_fn call = [](void* context, uint8_t* bytes, size_t size) {
      return detail::guarded([&] { return (*static_cast<Entropy*>(context))(bytes, size); });
    };
    return apply(geodp_options_set_entropy, call, entropy_.get());
  }

  // Returns false to cancel.
  Options& progress(Progress tell) {
    progress_ = std::make_shared<Progress>(std::move(tell));
    const geodp_progress_fn call = [](void* context, const char* stage, double fraction) {
      return detail::guarded([&] { return (*static_cast<Progress*>(context))(stage, fraction); });
    };
    return apply(geodp_options_set_progress, call, progress_.get());
  }

  Result<double> to_rho(int32_t family) const { return convert(geodp_options_to_rho, family); }
  Result<double> to_epsilon(double delta, int32_t family) const {
    return convert(geodp_options_to_epsilon, delta, family);
  }

  // The first setter's failure, in the style of the C calls.
  int32_t check(Error* error) const { return (*error = error_).status; }
  const geodp_options* c() const { return &options_; }

 private:
  template <class Setter, class... Values>
  Options& apply(Setter setter, Values... values) {
    setter(&options_, values..., error_.status == GEODP_OK ? &error_ : nullptr);
    return *this;
  }

  template <class Call, class... Values>
  Result<double> convert(Call call, Values... values) const {
    double converted = 0;
    Error error;
    if (check(&error) || call(c(), values..., &converted, &error)) return error;
    return converted;
  }

  geodp_options options_{};
  Error error_{};
  std::shared_ptr<const std::string> notes_;
  std::shared_ptr<Entropy> entropy_;
  std::shared_ptr<Progress> progress_;
};

// The queries on one axis.
struct Factor {
  int32_t kind;
  uint32_t axis;
  std::vector<double> entries;
  size_t rows, columns;

  static Factor identity(uint32_t axis = 0) { return {GEODP_FACTOR_IDENTITY, axis, {}, 0, 0}; }
  static Factor prefix(uint32_t axis = 0) { return {GEODP_FACTOR_PREFIX, axis, {}, 0, 0}; }
  static Factor ranges(uint32_t axis = 0) { return {GEODP_FACTOR_RANGES, axis, {}, 0, 0}; }
  static Factor windows(size_t width, uint32_t axis = 0) { return {GEODP_FACTOR_WINDOWS, axis, {}, 0, width}; }
  // One query after another.
  static Factor matrix(size_t rows, size_t columns, std::vector<double> entries, uint32_t axis = 0) {
    return {GEODP_FACTOR_MATRIX, axis, std::move(entries), rows, columns};
  }
};

// A product of factors, in increasing order of axis. Other axes are totalled.
struct Term {
  Term(std::initializer_list<Factor> list = {}) : factors(list) {}
  std::vector<Factor> factors;
  double weight = 1;
  std::vector<double> query_weights;
};

// Copies share the queries, which never change.
class Workload {
 public:
  static Result<Workload> make(View<uint32_t> axis_sizes, View<Term> terms) {
    size_t factors = 0, numbers = 0;
    for (const Term* term = terms.data; term != terms.data + terms.size; term++) {
      factors += term->factors.size();
      numbers += term->query_weights.size();
      for (const Factor& factor : term->factors) numbers += factor.entries.size();
    }
    return build(axis_sizes, geodp_workload_size(axis_sizes.size, terms.size, factors, numbers),
                 [&](geodp_workload* workload, Error* error) {
                   for (size_t i = 0; i < terms.size; i++)
                     if (add(workload, terms.data[i], error)) return error->status;
                   return int32_t{GEODP_OK};
                 });
  }

  static Result<Workload> single(uint32_t cells, Factor factor) { return make({cells}, {Term{std::move(factor)}}); }

  // Every table on `order` of the axes.
  static Result<Workload> marginals(View<uint32_t> axis_sizes, size_t order) {
    return build(axis_sizes, geodp_workload_marginals_size(axis_sizes.size, order),
                 [&](geodp_workload* workload, Error* error) {
                   return geodp_workload_add_marginals(workload, order, 1, error);
                 });
  }

  const geodp_workload* c() const { return state_ ? &state_->handle : nullptr; }

 private:
  struct State {
    geodp_workload handle;
    detail::Memory memory;
  };

  static int32_t add(geodp_workload* workload, const Term& term, Error* error) {
    std::vector<geodp_factor> factors;
    for (const Factor& factor : term.factors) {
      // With no rows, the C call refuses a matrix whose entries do not fill its shape.
      const size_t size = factor.entries.size();
      const bool fills = factor.columns && size % factor.columns == 0 && size / factor.columns == factor.rows;
      factors.push_back({factor.kind, factor.axis, factor.entries.data(), fills ? factor.rows : 0, factor.columns});
    }
    return geodp_workload_add_weighted(workload, factors.data(), factors.size(), term.weight,
                                       term.query_weights.data(), term.query_weights.size(), error);
  }

  template <class AddTerms>
  static Result<Workload> build(View<uint32_t> sizes, uint64_t size, AddTerms add_terms) {
    Workload workload;
    auto& [handle, memory] = *workload.state_;
    Error error;
    if (memory.allocate(size, &error) ||
        geodp_workload_init(&handle, sizes.data, sizes.size, memory.data(), memory.size, &error) ||
        add_terms(&handle, &error) || geodp_workload_finish(&handle, &error))
      return error;
    return workload;
  }

  Workload() = default;
  std::shared_ptr<State> state_ = std::make_shared<State>();
};

// Answers with their error bars; see geodp_answers.
struct Release {
  std::vector<double> answers, std_errors, lower, upper, histogram;
  Facts facts;
  // From Estimator::estimate_records: rows of a bin for each axis, and then how many records have those bins.
  std::vector<uint32_t> records{};

  // Makes room for the shape that `facts` holds.
  geodp_answers arrays(bool with_histogram) {
    for (auto* list : {&answers, &std_errors, &lower, &upper})
      list->resize(static_cast<size_t>(facts[GEODP_FACT_QUERIES]));
    if (with_histogram) histogram.resize(static_cast<size_t>(facts[GEODP_FACT_CELLS]));
    return {answers.size(), answers.data(),   std_errors.data(), lower.data(),
            upper.data(),   histogram.size(), histogram.data()};
  }
};

// Copies share the plan, which never changes, and serves any number of threads.
class Plan {
 public:
  static Result<Plan> make(const Workload& workload, const Options& options) {
    Plan plan;
    auto& [handle, memory, saved] = *plan.state_;
    detail::Memory scratch;
    uint64_t size = 0, scratch_size = 0;
    Error error;
    if (options.check(&error) || geodp_plan_make_size(workload.c(), options.c(), &size, &scratch_size, &error) ||
        memory.allocate(size, &error) || scratch.allocate(scratch_size, &error) ||
        geodp_plan_make(&handle, workload.c(), options.c(), memory.data(), memory.size, scratch.data(), scratch.size,
                        &error))
      return error;
    return plan;
  }

  static Result<Plan> open(Bytes bytes) { return open_with(geodp_plan_open, std::move(bytes)); }
  // Takes a stripped plan too.
  static Result<Plan> open_for_measuring(Bytes bytes) {
    return open_with(geodp_plan_open_for_measuring, std::move(bytes));
  }

  Result<Bytes> save() const {
    const uint8_t* start = nullptr;
    size_t size = 0;
    Error error;
    if (geodp_plan_bytes(c(), &start, &size, &error)) return error;
    return Bytes(start, start + size);
  }

  Result<Bytes> strip() const {
    Bytes bytes(static_cast<size_t>(geodp_plan_strip_size(c())));
    Error error;
    if (geodp_plan_strip(c(), bytes.data(), bytes.size(), &error)) return error;
    return bytes;
  }

  // A measurement's short form.
  Result<Bytes> pack(View<uint8_t> measurement) const {
    Bytes frame(static_cast<size_t>(geodp_measurement_size(c())));
    size_t size = 0;
    Error error;
    if (geodp_pack(c(), measurement.data, measurement.size, frame.data(), frame.size(), &size, &error)) return error;
    frame.resize(size);
    return frame;
  }

  // The size of the frame that `bytes` starts with.
  Result<size_t> packed_length(View<uint8_t> bytes) const {
    size_t size = 0;
    Error error;
    if (geodp_packed_length(c(), bytes.data, bytes.size, &size, &error)) return error;
    return size;
  }

  // The plan's facts, with the guarantee and accuracy at these options' budget.
  Result<Facts> accuracy(const Options& options) const {
    Facts found;
    detail::Memory scratch;
    Error error;
    if (options.check(&error) || scratch.allocate(geodp_plan_accuracy_size(c()), &error) ||
        geodp_plan_accuracy(c(), options.c(), &found.facts, scratch.data(), scratch.size, &error))
      return error;
    return found;
  }

  // For a stream, the variance of any answer at this step over its variance at the first.
  Result<double> variance_at(uint32_t step) const {
    double ratio = 0;
    Error error;
    if (geodp_plan_variance_at(c(), step, &ratio, &error)) return error;
    return ratio;
  }

  // Each term's number of queries, and its total and largest variance.
  Result<std::vector<Facts>> terms(const Options& options) const {
    detail::Memory scratch;
    size_t count = 0;
    Error error;
    if (options.check(&error) || scratch.allocate(geodp_plan_accuracy_size(c()), &error) ||
        geodp_plan_terms(c(), options.c(), nullptr, 0, &count, scratch.data(), scratch.size, &error))
      return error;
    std::vector<geodp_facts> listed(count);
    if (geodp_plan_terms(c(), options.c(), listed.data(), count, &count, scratch.data(), scratch.size, &error)) return error;
    std::vector<Facts> found;
    for (const geodp_facts& facts : listed) found.push_back({facts});
    return found;
  }

  // Tallies a histogram, spends the budget, and estimates.
  Result<Release> release(View<uint64_t> counts, const Options& options) const {
    Release release;
    detail::Memory memory;
    uint64_t size = 0;
    Error error;
    if (options.check(&error) || geodp_plan_release_size(c(), options.c(), &size, &error) ||
        memory.allocate(size, &error) || geodp_plan_describe(c(), &release.facts.facts, &error))
      return error;
    const geodp_answers out = release.arrays(false);
    if (geodp_plan_release(c(), options.c(), counts.data, counts.size, &out, &release.facts.facts, memory.data(),
                           memory.size, &error))
      return error;
    return release;
  }

  const geodp_plan* c() const { return state_ ? &state_->handle : nullptr; }

 private:
  struct State {
    geodp_plan handle;
    detail::Memory memory;
    Bytes saved;
  };

  static Result<Plan> open_with(decltype(geodp_plan_open)* opener, Bytes bytes) {
    Plan plan;
    const Bytes& saved = plan.state_->saved = std::move(bytes);
    Error error;
    if (opener(&plan.state_->handle, saved.data(), saved.size(), &error)) return error;
    return plan;
  }

  Plan() = default;
  std::shared_ptr<State> state_ = std::make_shared<State>();
};

inline Options& Options::take_share(const Plan& plan, int32_t protect, uint32_t parts, uint32_t of) {
  return apply(geodp_options_take_share, plan.c(), protect, parts, of);
}

// A total, what is spent of it, and one tally, report or stream, in flash. It copies the geodp_flash, whose context must
// outlive it, and whose functions must not throw. It cannot be copied.
class Journal {
 public:
  struct Budgets {
    Facts total, spent, left;
  };

  // Once, on blank flash: with the total of a device's plan, or with the options' budget as the total.
  static Result<Journal> create(const geodp_flash& flash, const Device& device);
  static Result<Journal> create(const geodp_flash& flash, const Options& total, int32_t protect) {
    Error error;
    if (total.check(&error)) return error;
    return start(geodp_journal_create_with_total, flash, total.c(), protect);
  }

  static Result<Journal> create_for_stream(const geodp_flash& flash, View<uint8_t> prepared) {
    return start(geodp_journal_create_for_stream, flash, prepared.data, prepared.size);
  }

  static Result<Journal> open(const geodp_flash& flash) { return start(geodp_journal_open, flash); }

  Result<geodp_journal_state> describe() const {
    geodp_journal_state state;
    Error error;
    if (geodp_journal_describe(c(), &state, &error)) return error;
    return state;
  }

  Result<Budgets> budgets() const {
    Budgets found;
    Error error;
    if (geodp_journal_budgets(c(), &found.total.facts, &found.spent.facts, &found.left.facts, &error)) return error;
    return found;
  }

  // All that is stored. A tally or a stream's state is private data, and yours to wipe.
  Result<Bytes> read() {
    const Result<geodp_journal_state> state = describe();
    if (!state) return state.error();
    Bytes bytes(state->size);
    Error error;
    if (geodp_journal_read(c(), 0, bytes.data(), bytes.size(), &error)) return error;
    return bytes;
  }

  Status store_tally(View<uint8_t> saved) {
    Error error;
    geodp_journal_store_tally(c(), saved.data, saved.size, &error);
    return error;
  }

  Status clear() {
    Error error;
    geodp_journal_clear(c(), &error);
    return error;
  }

  geodp_journal* c() { return state_ ? &state_->handle : nullptr; }
  const geodp_journal* c() const { return state_ ? &state_->handle : nullptr; }

 private:
  struct State {
    geodp_flash flash;
    geodp_journal handle;
  };

  template <class Starter, class... Values>
  static Result<Journal> start(Starter starter, const geodp_flash& flash, Values... values) {
    Journal journal(flash);
    Error error;
    if (starter(journal.c(), &journal.state_->flash, values..., &error)) return error;
    return journal;
  }

  explicit Journal(const geodp_flash& flash) : state_(std::make_unique<State>(State{flash, {}})) {}
  std::unique_ptr<State> state_;
};

// A server's keys, as bytes to save. The secret one must never leave it, and is yours to wipe.
struct KeyPair {
  static Result<KeyPair> make(geodp_entropy_fn entropy = nullptr, void* context = nullptr) {
    KeyPair pair{Bytes(GEODP_KEY_BYTES), Bytes(GEODP_KEY_BYTES)};
    Error error;
    if (geodp_keys_make(entropy, context, pair.secret_key.data(), GEODP_KEY_BYTES, pair.public_key.data(),
                        GEODP_KEY_BYTES, &error))
      return error;
    return pair;
  }

  Bytes secret_key, public_key;
};

// The public keys of servers A and B.
class ServerKeys {
 public:
  static Result<ServerKeys> make(View<uint8_t> a, View<uint8_t> b) {
    ServerKeys keys;
    Error error;
    if (geodp_server_keys_init(keys.handle_.get(), a.data, a.size, b.data, b.size, &error)) return error;
    return keys;
  }

  // Copied even when moved, since no keys would mean no sealing.
  ServerKeys(const ServerKeys&) = default;
  ServerKeys& operator=(const ServerKeys&) = default;

  const geodp_server_keys* c() const { return handle_.get(); }

 private:
  ServerKeys() = default;
  std::shared_ptr<geodp_server_keys> handle_ = std::make_shared<geodp_server_keys>();
};

// An argument that says how to share. Without keys, each share needs a private channel to its own server.
struct Sharing {
  std::string_view period, tag;
  std::optional<ServerKeys> keys = std::nullopt;
  geodp_entropy_fn entropy = nullptr;
  void* context = nullptr;
};

// One for each server. Unless they are sealed, together they are private data, and yours to wipe.
struct Shares {
  Bytes a, b;
};

namespace detail {

// `call` takes the last five arguments of geodp_tally_share.
template <class Call>
Result<Shares> share_with(Call call, const Sharing& how, uint64_t size) {
  const geodp_sharing sharing = {how.period.data(), how.period.size(), how.tag.data(), how.tag.size(),
                                 how.keys ? how.keys->c() : nullptr, how.entropy, how.context};
  Shares shares{Bytes(static_cast<size_t>(size)), {}};
  geodp_shares made;
  Error error;
  if (call(&sharing, shares.a.data(), shares.a.size(), &made, &error)) return error;
  shares.b.assign(made.b, made.b + made.b_size);
  std::fill_n(shares.a.data() + made.a_size, made.b_size, 0);
  shares.a.resize(made.a_size);
  return shares;
}

}  // namespace detail

// Private counts, which are wiped when measured or destroyed. It keeps its plan alive, and cannot be copied.
class Tally {
 public:
  // `options` gives the limit on contributions.
  static Result<Tally> make(const Plan& plan, const Options& options) {
    Tally tally(plan);
    detail::Memory& memory = tally.state_->memory;
    Error error;
    if (options.check(&error) || memory.allocate(geodp_tally_size(plan.c()), &error) ||
        geodp_tally_init(tally.c(), plan.c(), options.c(), memory.data(), memory.size, &error))
      return error;
    return tally;
  }

  static Result<Tally> open(const Plan& plan, View<uint8_t> saved) {
    Tally tally(plan);
    detail::Memory& memory = tally.state_->memory;
    Error error;
    if (memory.allocate(geodp_tally_size(plan.c()), &error) ||
        geodp_tally_open(tally.c(), plan.c(), saved.data, saved.size, memory.data(), memory.size, &error))
      return error;
    return tally;
  }

  Status add(View<uint32_t> bins, uint64_t count = 1) { return apply(geodp_tally_add, bins.data, bins.size, count); }
  Status add_records(View<uint32_t> bins) { return apply(geodp_tally_add_records, bins.data, bins.size); }
  Status add_counts(View<uint64_t> counts) { return apply(geodp_tally_add_counts, counts.data, counts.size); }
  // By default the limits add, and so does the noise. For threads that split one data set, pass GEODP_PEOPLE_SHARDS.
  Status merge(View<uint8_t> saved, int32_t people = GEODP_PEOPLE_OVERLAPPING) {
    return apply(geodp_tally_merge, saved.data, saved.size, people);
  }

  // Private data, inside the tally, and valid until it changes.
  Result<View<uint8_t>> save() {
    View<uint8_t> saved(nullptr, 0);
    Error error;
    if (geodp_tally_save(c(), &saved.data, &saved.size, &error)) return error;
    return saved;
  }

  // Spends the budget, once.
  Result<Bytes> measure(const Options& options) { return measure_with(geodp_measure_size, geodp_measure, options); }
  Result<Bytes> measure_unproven(const Options& options) {
    return measure_with(geodp_measure_unproven_size, geodp_measure_unproven, options);
  }

  // Measures, once the journal can pay, and stores the measurement there.
  Result<Bytes> spend(Journal& journal, const Options& options) {
    const auto call = [&](geodp_tally* tally, auto... others) { return geodp_spend(tally, journal.c(), others...); };
    return measure_with(geodp_measure_size, call, options);
  }

  // Splits the counts between two servers, once.
  Result<Shares> share(const Sharing& how) {
    const auto call = [&](auto... others) { return geodp_tally_share(c(), others...); };
    return detail::share_with(call, how, geodp_shares_size(state_ ? state_->plan.c() : nullptr));
  }

  geodp_tally* c() { return state_ ? &state_->handle : nullptr; }

 private:
  struct State {
    explicit State(Plan of) : plan(std::move(of)) {}
    ~State() { geodp_tally_wipe(&handle); }
    Plan plan;
    geodp_tally handle{};
    detail::Memory memory;
  };

  template <class Call, class... Values>
  Status apply(Call call, Values... values) {
    Error error;
    call(c(), values..., &error);
    return error;
  }

  template <class Call>
  Result<Bytes> measure_with(decltype(geodp_measure_size)* size, Call call, const Options& options) {
    const geodp_plan* plan = state_ ? state_->plan.c() : nullptr;
    Bytes measurement(static_cast<size_t>(geodp_measurement_size(plan)));
    detail::Memory scratch;
    Error error;
    if (options.check(&error) || scratch.allocate(size(plan), &error) ||
        call(c(), options.c(), measurement.data(), measurement.size(), scratch.data(), scratch.size, &error))
      return error;
    return measurement;
  }

  explicit Tally(const Plan& plan) : state_(std::make_unique<State>(plan)) {}
  std::unique_ptr<State> state_;
};

// A copy of a prepared plan, and its private counts, which are wiped when measured or destroyed. It cannot be copied.
class Device {
 public:
  static Result<Device> make(View<uint8_t> prepared) { return start(geodp_device_init, prepared, {}); }
  static Result<Device> resume(View<uint8_t> prepared, View<uint8_t> saved) {
    return start(geodp_device_resume, prepared, saved);
  }

  Status add(View<int32_t> readings) {
    Error error;
    geodp_device_add(c(), readings.data, readings.size, &error);
    return error;
  }

  // Private data, inside the device, and valid until it changes.
  Result<View<uint8_t>> save() {
    View<uint8_t> saved(nullptr, 0);
    Error error;
    if (geodp_device_save(c(), &saved.data, &saved.size, &error)) return error;
    return saved;
  }

  // Spends the plan's budget, once, and gives a packed measurement.
  Result<Bytes> measure(std::string_view tag, geodp_entropy_fn entropy = nullptr, void* context = nullptr) {
    return measure_with(geodp_device_measure, tag, entropy, context);
  }

  // Charges the journal, measures, and stores the frame there.
  Result<Bytes> spend(Journal& journal, std::string_view tag, geodp_entropy_fn entropy = nullptr,
                      void* context = nullptr) {
    const auto call = [&](geodp_device* device, auto... others) {
      return geodp_device_spend(device, journal.c(), others...);
    };
    return measure_with(call, tag, entropy, context);
  }

  // Splits the counts between two servers, once. The plan must be prepared for shares.
  Result<Shares> share(const Sharing& how) {
    return share_with([&](auto... others) { return geodp_device_share(c(), others...); }, how);
  }

  // Shares, and stores both shares in the journal.
  Result<Shares> store_shares(Journal& journal, const Sharing& how) {
    return share_with([&](auto... others) { return geodp_device_store_shares(c(), journal.c(), others...); }, how);
  }

  Result<uint64_t> reports_left(const Journal& journal) const {
    uint64_t reports = 0;
    Error error;
    if (geodp_device_reports_left(c(), journal.c(), &reports, &error)) return error;
    return reports;
  }

  geodp_device* c() { return state_ ? &state_->handle : nullptr; }
  const geodp_device* c() const { return state_ ? &state_->handle : nullptr; }

 private:
  struct State {
    ~State() { geodp_device_wipe(&handle); }
    Bytes plan;
    geodp_device handle{};
    detail::Memory memory;
  };

  template <class Call>
  Result<Bytes> measure_with(Call call, std::string_view tag, geodp_entropy_fn entropy, void* context) {
    detail::Memory memory;
    size_t size = 0;
    Error error;
    if (memory.allocate(state_ ? geodp_device_measure_size(state_->plan.data(), state_->plan.size()) : 0, &error) ||
        call(c(), tag.data(), tag.size(), entropy, context, memory.data(), memory.size, &size, &error))
      return error;
    const auto* frame = static_cast<const uint8_t*>(memory.data());
    return Bytes(frame, frame + size);
  }

  template <class Call>
  Result<Shares> share_with(Call call, const Sharing& how) {
    return detail::share_with(call, how, state_ ? geodp_device_shares_size(state_->plan.data(), state_->plan.size()) : 0);
  }

  static Result<Device> start(decltype(geodp_device_init)* starter, View<uint8_t> prepared, View<uint8_t> saved) {
    Device device;
    auto& [plan, handle, memory] = *device.state_;
    plan.assign(prepared.data, prepared.data + prepared.size);
    Error error;
    if (memory.allocate(geodp_device_tally_size(plan.data(), plan.size()), &error)) return error;
    memory.fill(saved);
    if (starter(&handle, plan.data(), plan.size(), memory.data(), memory.size, &error)) return error;
    return device;
  }

  Device() = default;
  std::unique_ptr<State> state_ = std::make_unique<State>();
};

inline Result<Journal> Journal::create(const geodp_flash& flash, const Device& device) {
  return start(geodp_journal_create, flash, device.c());
}

// Running totals that spend one budget. Its state is wiped when it is destroyed. It keeps its plan alive, and cannot be copied.
class Stream {
 public:
  static Result<Stream> start(const Plan& plan, const Options& options) {
    return begin(geodp_stream_start, plan, &options, geodp_stream_size(plan.c()), {});
  }

  static Result<Stream> resume(const Plan& plan, View<uint8_t> saved) {
    return begin(geodp_stream_resume, plan, nullptr, saved.size, saved);
  }

  // Also refuses a stream that was started with another budget or limit.
  static Result<Stream> resume(const Plan& plan, View<uint8_t> saved, const Options& options) {
    return begin(geodp_stream_resume, plan, &options, saved.size, saved);
  }

  // Takes the next step, and wipes the tally. `options` gives the source of entropy.
  Status step(Tally& tally, const Options& options = {}) {
    detail::Memory scratch;
    Error error;
    if (!options.check(&error) && !scratch.allocate(geodp_stream_step_size(plan()), &error))
      geodp_stream_step(c(), tally.c(), options.c(), scratch.data(), scratch.size, &error);
    return error;
  }

  // Private data, inside the stream, and valid until it changes. Store it before anyone sees the step's output.
  Result<View<uint8_t>> save() {
    View<uint8_t> saved(nullptr, 0);
    Error error;
    if (geodp_stream_save(c(), &saved.data, &saved.size, &error)) return error;
    return saved;
  }

  // Before the first step, which charges the journal, and after each.
  Status store(Journal& journal) {
    Error error;
    geodp_stream_store(c(), journal.c(), &error);
    return error;
  }

  // The latest step's measurement, with the options' tag.
  Result<Bytes> output(const Options& options = {}) {
    Bytes measurement(static_cast<size_t>(geodp_measurement_size(plan())));
    Error error;
    if (options.check(&error) || geodp_stream_output(c(), options.c(), measurement.data(), measurement.size(), &error))
      return error;
    return measurement;
  }

  // The guarantee, and GEODP_FACT_STEP.
  Result<Facts> describe() const {
    Facts found;
    Error error;
    if (geodp_stream_describe(state_ ? &state_->handle : nullptr, &found.facts, &error)) return error;
    return found;
  }

  geodp_stream* c() { return state_ ? &state_->handle : nullptr; }

 private:
  struct State {
    explicit State(Plan of) : plan(std::move(of)) {}
    ~State() { geodp_stream_wipe(&handle); }
    Plan plan;
    geodp_stream handle{};
    detail::Memory memory;
  };

  static Result<Stream> begin(decltype(geodp_stream_start)* starter, const Plan& plan, const Options* options,
                              uint64_t size, View<uint8_t> saved) {
    Stream stream(plan);
    detail::Memory& memory = stream.state_->memory;
    Error error;
    if ((options && options->check(&error)) || memory.allocate(size, &error)) return error;
    memory.fill(saved);
    if (starter(stream.c(), plan.c(), options ? options->c() : nullptr, memory.data(), memory.size, &error)) return error;
    return stream;
  }

  const geodp_plan* plan() const { return state_ ? state_->plan.c() : nullptr; }
  explicit Stream(const Plan& plan) : state_(std::make_unique<State>(plan)) {}
  std::unique_ptr<State> state_;
};

// A copy of a prepared stream, and its secret state, which is wiped when it is destroyed. It cannot be copied.
class DeviceStream {
 public:
  // Goes on with the journal's stream, or charges the journal and starts one there.
  static Result<DeviceStream> open(Journal& journal, View<uint8_t> prepared) {
    const auto call = [&](geodp_device_stream* stream, auto... others) {
      return geodp_device_stream_open(stream, journal.c(), others...);
    };
    return begin(call, prepared, {});
  }

  // With no journal.
  static Result<DeviceStream> start(View<uint8_t> prepared) { return begin(geodp_device_stream_start, prepared, {}); }
  static Result<DeviceStream> resume(View<uint8_t> prepared, View<uint8_t> saved) {
    return begin(geodp_device_stream_resume, prepared, saved);
  }

  Status add(View<int32_t> readings) { return apply(geodp_device_stream_add, readings.data, readings.size); }

  // Ends the step with this number, from 1. Repeating the latest changes nothing.
  Status step(uint32_t number, geodp_entropy_fn entropy = nullptr, void* context = nullptr) {
    detail::Memory scratch;
    Error error;
    if (scratch.allocate(size(geodp_device_stream_step_size), &error)) return error;
    return apply(geodp_device_stream_step, number, entropy, context, scratch.data(), scratch.size);
  }

  // A stream from a journal shows a step only after this.
  Status store(Journal& journal) { return apply(geodp_device_stream_store, journal.c()); }

  // With no journal: private data, inside the stream, and valid until it changes. Store it before anyone sees the step.
  Result<View<uint8_t>> save() {
    View<uint8_t> saved(nullptr, 0);
    return with(apply(geodp_device_stream_save, &saved.data, &saved.size), saved);
  }

  Result<uint32_t> steps_taken() {
    uint32_t steps = 0;
    return with(apply(geodp_device_stream_steps_taken, &steps), steps);
  }

  // For a plain count or histogram.
  Result<geodp_shown> total(size_t query = 0) {
    geodp_shown shown{};
    return with(apply(geodp_device_stream_total, query, &shown), shown);
  }

  // The latest step's measurement.
  Result<Bytes> output(std::string_view tag) {
    Bytes out(size(geodp_device_stream_output_size));
    return with(apply(geodp_device_stream_output, tag.data(), tag.size(), out.data(), out.size()), out);
  }

  geodp_device_stream* c() { return state_ ? &state_->handle : nullptr; }

 private:
  struct State {
    ~State() { geodp_device_stream_wipe(&handle); }
    Bytes plan;
    geodp_device_stream handle{};
    detail::Memory memory;
  };

  template <class Call, class... Values>
  Status apply(Call call, Values... values) {
    Error error;
    call(c(), values..., &error);
    return error;
  }

  // `value` is read only now, after the call has filled it.
  template <class T>
  static Result<T> with(const Status& status, T& value) {
    if (!status) return status.error();
    return std::move(value);
  }

  size_t size(decltype(geodp_device_stream_size)* of) const {
    return state_ ? static_cast<size_t>(of(state_->plan.data(), state_->plan.size())) : 0;
  }

  template <class Starter>
  static Result<DeviceStream> begin(Starter starter, View<uint8_t> prepared, View<uint8_t> saved) {
    DeviceStream stream;
    auto& [plan, handle, memory] = *stream.state_;
    plan.assign(prepared.data, prepared.data + prepared.size);
    Error error;
    if (memory.allocate(stream.size(geodp_device_stream_size), &error)) return error;
    memory.fill(saved);
    if (starter(&handle, plan.data(), plan.size(), memory.data(), memory.size, &error)) return error;
    return stream;
  }

  DeviceStream() = default;
  std::unique_ptr<State> state_ = std::make_unique<State>();
};

// Opens a sealed share with its server's secret key. The result is yours to wipe.
inline Result<Bytes> unseal(const Plan& plan, View<uint8_t> secret_key, std::string_view period, View<uint8_t> share) {
  Bytes unsealed(share.size);
  size_t size = 0;
  Error error;
  if (geodp_share_unseal(plan.c(), secret_key.data, secret_key.size, period.data(), period.size(), share.data, share.size,
                         unsealed.data(), unsealed.size(), &size, &error))
    return error;
  unsealed.resize(size);
  return unsealed;
}

// Its tag lies in the share.
inline Result<geodp_share_label> share_label(View<uint8_t> share) {
  geodp_share_label label;
  Error error;
  if (geodp_share_describe(share.data, share.size, &label, &error)) return error;
  return label;
}

// One server's sum of its shares, which is wiped when measured or destroyed. It keeps its plan alive, and cannot be copied.
// It keeps no list of devices: geodp_share_sum says what the guarantee needs of you.
class ShareSum {
 public:
  // `options` gives the limit on contributions.
  static Result<ShareSum> make(const Plan& plan, const Options& options, int32_t server, std::string_view period) {
    Error error;
    if (options.check(&error)) return error;
    return start(geodp_share_sum_init, plan, options.c(), server, period.data(), period.size());
  }

  static Result<ShareSum> open(const Plan& plan, View<uint8_t> saved) {
    return start(geodp_share_sum_open, plan, saved.data, saved.size);
  }

  Status add(View<uint8_t> share) { return take(geodp_share_sum_add, share); }
  Status merge(View<uint8_t> saved) { return take(geodp_share_sum_merge, saved); }

  Result<uint64_t> reports() {
    uint64_t count = 0;
    Error error;
    if (geodp_share_sum_reports(c(), &count, &error)) return error;
    return count;
  }

  // Secret, inside the sum, and valid until it changes.
  Result<View<uint8_t>> save() {
    View<uint8_t> saved(nullptr, 0);
    Error error;
    if (geodp_share_sum_save(c(), &saved.data, &saved.size, &error)) return error;
    return saved;
  }

  // Spends the budget, once, and gives this server's noisy half.
  Result<Bytes> measure(const Options& options) {
    const geodp_plan* plan = state_ ? state_->plan.c() : nullptr;
    Bytes half(static_cast<size_t>(geodp_half_size(plan)));
    detail::Memory scratch;
    Error error;
    if (options.check(&error) || scratch.allocate(geodp_measure_size(plan), &error) ||
        geodp_share_sum_measure(c(), options.c(), half.data(), half.size(), scratch.data(), scratch.size, &error))
      return error;
    return half;
  }

  geodp_share_sum* c() { return state_ ? &state_->handle : nullptr; }

 private:
  struct State {
    explicit State(Plan of) : plan(std::move(of)) {}
    ~State() { geodp_share_sum_wipe(&handle); }
    Plan plan;
    geodp_share_sum handle{};
    detail::Memory memory;
  };

  template <class Starter, class... Values>
  static Result<ShareSum> start(Starter starter, const Plan& plan, Values... values) {
    ShareSum sum(plan);
    detail::Memory& memory = sum.state_->memory;
    Error error;
    if (memory.allocate(geodp_share_sum_size(plan.c()), &error) ||
        starter(sum.c(), plan.c(), values..., memory.data(), memory.size, &error))
      return error;
    return sum;
  }

  Status take(decltype(geodp_share_sum_add)* call, View<uint8_t> bytes) {
    Error error;
    call(c(), bytes.data, bytes.size, &error);
    return error;
  }

  explicit ShareSum(const Plan& plan) : state_(std::make_unique<State>(plan)) {}
  std::unique_ptr<State> state_;
};

// The sum of any number of measurements. It keeps its plan alive.
class Estimator {
 public:
  static Result<Estimator> make(const Plan& plan) {
    Estimator estimator(plan);
    detail::Memory& memory = estimator.state_->memory;
    Error error;
    if (memory.allocate(geodp_estimator_size(plan.c()), &error) ||
        geodp_estimator_init(estimator.c(), plan.c(), memory.data(), memory.size, &error))
      return error;
    return estimator;
  }

  Status add(View<uint8_t> measurement) {
    Error error;
    geodp_estimator_add(c(), measurement.data, measurement.size, &error);
    return error;
  }

  // The noisy halves of a fleet's two servers, in either order.
  Status add_halves(View<uint8_t> first, View<uint8_t> second) {
    Error error;
    geodp_estimator_add_halves(c(), first.data, first.size, second.data, second.size, &error);
    return error;
  }

  // `options` has the budget, neighbours and contributions that it was measured with.
  Status add_packed(View<uint8_t> frame, const Options& options) {
    Error error;
    if (!options.check(&error)) geodp_estimator_add_packed(c(), options.c(), frame.data, frame.size, &error);
    return error;
  }

  // Either form, from a device that may be broken. `max_records` is the most in one report, or 0 for any real number.
  Status add_screened(View<uint8_t> report, const Options& options, uint64_t max_records = 0) {
    Error error;
    if (!options.check(&error)) geodp_estimator_add_screened(c(), options.c(), max_records, report.data, report.size, &error);
    return error;
  }

  // Costs no privacy. A histogram needs a projection.
  Result<Release> estimate(const Options& options = {}, bool with_histogram = false) const {
    const geodp_plan* plan = state_ ? state_->plan.c() : nullptr;
    Release release;
    detail::Memory scratch;
    uint64_t size = 0;
    Error error;
    if (options.check(&error) || geodp_estimate_size(plan, options.c(), &size, &error) ||
        scratch.allocate(size, &error) || geodp_plan_describe(plan, &release.facts.facts, &error))
      return error;
    if (with_histogram && release.facts[GEODP_FACT_CELLS] > UINT32_MAX)
      return Error{GEODP_TOO_LARGE, -1, -1, "there are too many cells to list: estimate without the histogram"};
    const geodp_answers out = release.arrays(with_histogram);
    if (geodp_estimate(&state_->handle, options.c(), &out, &release.facts.facts, scratch.data(), scratch.size, &error))
      return error;
    return release;
  }

  // With GEODP_PROJECTION_WHOLE, the answers and the records that have them, which are faithful only on those queries.
  Result<Release> estimate_records(const Options& options) const {
    const geodp_plan* plan = state_ ? state_->plan.c() : nullptr;
    Release release;
    detail::Memory scratch;
    uint64_t size = 0;
    uint64_t length = 0;
    size_t axes = 0;
    Error error;
    if (options.check(&error) || geodp_records_length(plan, options.c(), &length, &error) ||
        geodp_estimate_size(plan, options.c(), &size, &error) || scratch.allocate(size, &error) ||
        geodp_plan_axes(plan, nullptr, 0, &axes, &error) || geodp_plan_describe(plan, &release.facts.facts, &error))
      return error;
    const geodp_answers out = release.arrays(false);
    release.records.resize(static_cast<size_t>(length));
    if (geodp_estimate_records(&state_->handle, options.c(), &out, release.records.data(), release.records.size(),
                               &release.facts.facts, scratch.data(), scratch.size, &error))
      return error;
    release.records.resize(static_cast<size_t>(release.facts[GEODP_FACT_RECORD_ROWS]) * (axes + 1));
    release.records.shrink_to_fit();
    return release;
  }

  geodp_estimator* c() { return state_ ? &state_->handle : nullptr; }

 private:
  struct State {
    Plan plan;
    geodp_estimator handle;
    detail::Memory memory;
  };

  explicit Estimator(const Plan& plan) : state_(std::make_unique<State>(State{plan, {}, {}})) {}
  std::unique_ptr<State> state_;
};

// Plans, tallies a histogram, spends the budget, and estimates.
inline Result<Release> release(const Workload& workload, View<uint64_t> counts, const Options& options) {
  const Result<Plan> plan = Plan::make(workload, options);
  if (!plan) return plan.error();
  return plan->release(counts, options);
}

}  // namespace geodp

#endif

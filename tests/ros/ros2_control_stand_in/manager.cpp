// A stand-in for the controller manager, which does what each line of its input says:
//
//   parameter NAME TYPE VALUE...    for the next load; the type is Python's, with [] for a list
//   load LIBRARY CLASS NAME RATE URDF
//   configure | activate | deactivate | cleanup | shutdown | unload
//   set INTERFACE VALUE             of a command
//   update TIME VALUE...            with each state, or `held` for one that can't be read
//   states | commands               the names of the interfaces
//
// It answers with 1 or 0 for success, the allocations in `update` so far, and the commands or
// names.

#include <dlfcn.h>

#include <cmath>
#include <controller_interface/controller_interface.hpp>
#include <fstream>
#include <iomanip>
#include <iostream>
#include <sstream>
#include <stdexcept>

namespace {
thread_local bool is_updating = false;
size_t allocations = 0;
}  // namespace

// These take the place of glibc's in the whole process, the Rust library included.
// NOLINTBEGIN(bugprone-reserved-identifier,readability-inconsistent-declaration-parameter-name)
extern "C" {
void* __libc_malloc(size_t);
void* __libc_calloc(size_t, size_t);
void* __libc_realloc(void*, size_t);
void* __libc_memalign(size_t, size_t);
void __libc_free(void*);

static void count() {
  if (is_updating) {
    ++allocations;
  }
}
void* malloc(size_t size) noexcept { return count(), __libc_malloc(size); }
void* calloc(size_t items, size_t size) noexcept { return count(), __libc_calloc(items, size); }
void* realloc(void* old, size_t size) noexcept { return count(), __libc_realloc(old, size); }
void free(void* old) noexcept { count(), __libc_free(old); }
int posix_memalign(void** out, size_t alignment, size_t size) noexcept {
  count();
  *out = __libc_memalign(alignment, size);
  return *out ? 0 : ENOMEM;
}
}
// NOLINTEND(bugprone-reserved-identifier,readability-inconsistent-declaration-parameter-name)

namespace {

using controller_interface::CallbackReturn;
using controller_interface::ControllerInterface;
using Values = std::map<std::string, std::optional<double>>;

std::string word(std::istream& line) {
  std::string text;
  line >> std::quoted(text);
  return text;
}

template <typename Parse>
rclcpp::ParameterValue parameter(std::istream& line, bool is_list, Parse parse) {
  std::vector<decltype(parse(""))> values;
  while (!(line >> std::ws).eof()) {
    values.push_back(parse(word(line)));
  }
  using One = typename decltype(values)::value_type;
  return is_list ? rclcpp::ParameterValue(values) : rclcpp::ParameterValue(One(values.at(0)));
}

rclcpp::ParameterValue parameter(std::istream& line) {
  using Text = const std::string&;
  const auto type = word(line);
  const bool is_list = type.back() == ']';
  switch (type.front()) {
    case 'b':
      return parameter(line, is_list, [](Text text) { return text == "True"; });
    case 'i':
      return parameter(line, is_list, [](Text text) -> int64_t { return std::stoll(text); });
    case 'f':
      return parameter(line, is_list, [](Text text) { return std::stod(text); });
    default:
      return parameter(line, is_list, [](Text text) { return text; });
  }
}

class Manager {
 public:
  void answer(std::istream& line) {
    const auto verb = word(line);
    const bool success = obey(verb, line);
    std::cout << success << ' ' << allocations << std::setprecision(17);
    for (const auto& name : verb == "states" ? state_names_ : command_names_) {
      if (verb == "states" || verb == "commands") {
        std::cout << ' ' << name;
      } else {
        std::cout << ' ' << commands_[name].value_or(NAN);
      }
    }
    std::cout << '\n' << std::flush;
  }

 private:
  bool obey(const std::string& verb, std::istream& line) {
    if (verb == "parameter") {
      const auto name = word(line);
      overrides_[name] = parameter(line);
    } else if (verb == "set") {
      const auto name = word(line);
      commands_[name] = std::stod(word(line));
    } else if (verb == "load") {
      return load(line);
    } else if (verb == "unload") {
      controller_.reset();
      return dlclose(library_) == 0;
    } else if (verb == "update") {
      return update(line);
    } else if (verb != "states" && verb != "commands") {
      return transition(verb) == CallbackReturn::SUCCESS;
    }
    return true;
  }

  bool load(std::istream& line) {
    library_ = dlopen(word(line).c_str(), RTLD_NOW);
    if (!library_) {
      throw std::runtime_error(dlerror());  // NOLINT(concurrency-mt-unsafe): glibc's is safe.
    }
    using Create = ControllerInterface* (*)(const char*);
    controller_.reset(
        reinterpret_cast<Create>(dlsym(library_, "stand_in_create"))(word(line).c_str()));
    const auto name = word(line);
    const auto rate = std::stoul(word(line));
    std::ostringstream urdf;
    urdf << std::ifstream(word(line)).rdbuf();
    // rclcpp's parameter services would have the names of the library's.
    return controller_ && !controller_->define_custom_node_options().serves_parameters &&
           controller_->init({name, std::exchange(overrides_, {})}, urdf.str(), rate) ==
               CallbackReturn::SUCCESS;
  }

  CallbackReturn transition(const std::string& verb) {
    if (verb == "configure") {
      const auto result = controller_->on_configure({});
      state_names_ = controller_->state_interface_configuration().names;
      command_names_ = controller_->command_interface_configuration().names;
      return result;
    }
    if (verb == "activate") {
      controller_->assign_interfaces(lend(commands_, command_names_), lend(states_, state_names_));
      return controller_->on_activate({});
    }
    if (verb == "cleanup") {
      return controller_->on_cleanup({});
    }
    const auto result =
        verb == "deactivate" ? controller_->on_deactivate({}) : controller_->on_shutdown({});
    controller_->assign_interfaces({}, {});
    return result;
  }

  bool update(std::istream& line) {
    const rclcpp::Time time{std::stoll(word(line))};
    for (const auto& name : state_names_) {
      const auto text = word(line);
      states_[name] =
          text == "held" ? std::nullopt : std::optional(std::strtod(text.c_str(), nullptr));
    }
    is_updating = true;
    const auto result = controller_->update(time, {});
    is_updating = false;
    return result == controller_interface::return_type::OK;
  }

  static ControllerInterface::Loans lend(Values& values, const std::vector<std::string>& names) {
    ControllerInterface::Loans loans;
    for (const auto& name : names) {
      loans.push_back({&values[name]});
    }
    return loans;
  }

  std::map<std::string, rclcpp::ParameterValue> overrides_;
  std::vector<std::string> state_names_, command_names_;
  Values states_, commands_;
  void* library_ = nullptr;
  std::unique_ptr<ControllerInterface> controller_;
};

}  // namespace

int main() try {
  Manager manager;
  for (std::string text; std::getline(std::cin, text);) {
    std::istringstream line(text);
    manager.answer(line);
  }
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}

// gp_clf/Controller. It moves values between ros2_control and the C interface, and decides nothing.

#include <array>
#include <atomic>
#include <chrono>
#include <cmath>
#include <controller_interface/controller_interface.hpp>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <list>
#include <memory>
#include <pluginlib/class_list_macros.hpp>
#include <string>
#include <thread>
#include <vector>

#include "gp_clf.h"

namespace gp_clf {
namespace {

using controller_interface::CallbackReturn;
using controller_interface::InterfaceConfiguration;
using controller_interface::return_type;
using rclcpp_lifecycle::State;

// Parameters as the C interface takes them. They point into the names and values that were added.
class Parameters {
 public:
  void add(const std::string& name, const rclcpp::ParameterValue& value) {
    const auto one = [&](GpClfType kind, const void* only) {
      entries_.push_back({name.c_str(), kind, only, 1, false});
    };
    const auto list = [&](GpClfType kind, const auto& all) {
      entries_.push_back(
          {name.c_str(), kind, static_cast<const void*>(all.data()), all.size(), true});
    };
    switch (value.get_type()) {
      case rclcpp::PARAMETER_NOT_SET:
        break;
      case rclcpp::PARAMETER_BOOL:
        one(GpClfType_Bool, &value.get<bool>());
        break;
      case rclcpp::PARAMETER_INTEGER:
        one(GpClfType_Integer, &value.get<int64_t>());
        break;
      case rclcpp::PARAMETER_DOUBLE:
        one(GpClfType_Double, &value.get<double>());
        break;
      case rclcpp::PARAMETER_STRING:
        texts_.emplace_back(1, value.get<std::string>().c_str());
        one(GpClfType_Text, static_cast<const void*>(texts_.back().data()));
        break;
      case rclcpp::PARAMETER_INTEGER_ARRAY:
        list(GpClfType_Integer, value.get<std::vector<int64_t>>());
        break;
      case rclcpp::PARAMETER_DOUBLE_ARRAY:
        list(GpClfType_Double, value.get<std::vector<double>>());
        break;
      case rclcpp::PARAMETER_STRING_ARRAY:
        texts_.emplace_back();
        for (const auto& text : value.get<std::vector<std::string>>()) {
          texts_.back().push_back(text.c_str());
        }
        list(GpClfType_Text, texts_.back());
        break;
      default:
        // No parameter takes booleans or bytes in a list, so the type is enough to be refused.
        entries_.push_back({name.c_str(), GpClfType_Bool, nullptr, 0, true});
    }
  }

  [[nodiscard]] const std::vector<GpClfParameter>& entries() const { return entries_; }

 private:
  std::vector<GpClfParameter> entries_;
  std::list<std::vector<const char*>> texts_;
};

#ifdef GP_CLF_HUMBLE
template <typename Interface>
bool read(const Interface& interface, double& value) {
  value = interface.get_value();
  return true;
}
#else
// It fails while asynchronous hardware holds the value.
template <typename Interface>
bool read(const Interface& interface, double& value) {
  const auto found = interface.get_optional();
  value = found.value_or(std::numeric_limits<double>::quiet_NaN());
  return found.has_value();
}
#endif

template <typename Interface>
bool read_all(const std::vector<Interface>& interfaces, std::vector<double>& values) {
  bool is_whole = true;
  for (size_t index = 0; index < values.size(); ++index) {
    is_whole &= read(interfaces[index], values[index]);
  }
  return is_whole;
}

}  // namespace

class Controller : public controller_interface::ControllerInterface {
 public:
  // The library serves the parameters, with the node's checks, so rclcpp must not.
#ifdef GP_CLF_HUMBLE
  return_type init(const std::string& name, const std::string& space,
                   const rclcpp::NodeOptions& options) override {
    return ControllerInterface::init(name, space,
                                     rclcpp::NodeOptions(options).start_parameter_services(false));
  }
#else
  [[nodiscard]] rclcpp::NodeOptions define_custom_node_options() const override {
    return ControllerInterface::define_custom_node_options().start_parameter_services(false);
  }
#endif

  CallbackReturn on_init() override { return CallbackReturn::SUCCESS; }

  CallbackReturn on_configure(const State& /*before*/) override {
    const auto node = get_node();
    // Humble tells a controller neither the manager's rate nor its URDF.
    if (get_update_rate() == 0) {
      RCLCPP_ERROR(node->get_logger(), "%s", "give this controller the manager's `update_rate`");
      return CallbackReturn::FAILURE;
    }
    auto given = node->get_node_parameters_interface()->get_parameter_overrides();
    given["update_rate"] = rclcpp::ParameterValue(static_cast<int64_t>(get_update_rate()));
    given["use_sim_time"] = node->get_parameter("use_sim_time").get_parameter_value();
#ifndef GP_CLF_HUMBLE
    given.emplace("robot_description", rclcpp::ParameterValue(get_robot_description()));
#endif
    Parameters parameters;
    for (const auto& [name, value] : given) {
      parameters.add(name, value);
    }
    std::array<char, 4096> error{};
    core_.reset(gp_clf_configure(node->get_node_base_interface()->get_fully_qualified_name(),
                                 parameters.entries().data(), parameters.entries().size(),
                                 error.data(), error.size()));
    if (!core_) {
      RCLCPP_ERROR(node->get_logger(), "%s", error.data());
      return CallbackReturn::FAILURE;
    }
    states_.resize(state_interface_configuration().names.size());
    commands_.resize(command_interface_configuration().names.size());
    return CallbackReturn::SUCCESS;
  }

  [[nodiscard]] InterfaceConfiguration state_interface_configuration() const override {
    return interfaces(gp_clf_state_interface);
  }

  [[nodiscard]] InterfaceConfiguration command_interface_configuration() const override {
    return interfaces(gp_clf_command_interface);
  }

  // The manager lends the interfaces in the order in which they were named.
  CallbackReturn on_activate(const State& /*before*/) override {
    read_all(command_interfaces_, commands_);
    if (!gp_clf_activate(core_.get(), commands_.data())) {
      RCLCPP_ERROR(get_node()->get_logger(), "%s", "the controller has panicked: load it again");
      return CallbackReturn::FAILURE;
    }
    phase_ = Phase::Active;
    return CallbackReturn::SUCCESS;
  }

  return_type update(const rclcpp::Time& time, const rclcpp::Duration& /*period*/) override {
    if (!advance(Phase::Active, Phase::Updating)) {
      return return_type::OK;
    }
    // Also when an interface throws, as one that holds no number does.
    const auto release = [](std::atomic<Phase>* phase) { *phase = Phase::Active; };
    const std::unique_ptr<std::atomic<Phase>, decltype(release)> updating(&phase_, release);
    const double* states = read_all(state_interfaces_, states_) ? states_.data() : nullptr;
    const bool is_well = gp_clf_update(core_.get(), time.nanoseconds(), states, commands_.data());
    write();
    return is_well ? return_type::OK : return_type::ERROR;
  }

  CallbackReturn on_deactivate(const State& /*before*/) override {
    // At Ctrl-C the manager calls this from another thread, while its loop still runs.
    while (phase_ != Phase::Inactive) {
      if (advance(Phase::Active, Phase::Inactive)) {
        gp_clf_deactivate(core_.get(), commands_.data());
        write();
      } else {
        std::this_thread::sleep_for(std::chrono::microseconds(50));
      }
    }
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_cleanup(const State& before) override {
    on_deactivate(before);
    core_.reset();
    return CallbackReturn::SUCCESS;
  }

  // At Ctrl-C the hardware is stopped only after this, so the slow rest is left to the destructor.
  CallbackReturn on_shutdown(const State& before) override { return on_deactivate(before); }

  CallbackReturn on_error(const State& before) override { return on_cleanup(before); }

 private:
  enum class Phase : uint8_t { Inactive, Active, Updating };

  bool advance(Phase from, Phase to) { return phase_.compare_exchange_strong(from, to); }

  [[nodiscard]] InterfaceConfiguration interfaces(const char* (*name)(const GpClf*, size_t)) const {
    InterfaceConfiguration all{controller_interface::interface_configuration_type::INDIVIDUAL, {}};
    while (const char* next = core_ ? name(core_.get(), all.names.size()) : nullptr) {
      all.names.emplace_back(next);
    }
    return all;
  }

  // A command that asynchronous hardware does not take now is replaced in the next cycle.
  void write() {
    for (size_t index = 0; index < commands_.size(); ++index) {
      if (!std::isnan(commands_[index])) {
        static_cast<void>(command_interfaces_[index].set_value(commands_[index]));
      }
    }
  }

  std::unique_ptr<GpClf, decltype(&gp_clf_cleanup)> core_{nullptr, gp_clf_cleanup};
  std::vector<double> states_;
  std::vector<double> commands_;
  std::atomic<Phase> phase_{Phase::Inactive};
};

}  // namespace gp_clf

PLUGINLIB_EXPORT_CLASS(gp_clf::Controller, controller_interface::ControllerInterface)

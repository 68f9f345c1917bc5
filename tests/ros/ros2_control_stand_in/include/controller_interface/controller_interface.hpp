// A stand-in for as much of Jazzy's controller_interface and rclcpp as the plugin uses. What has no
// counterpart there is for manager.cpp.
#pragma once

#include <cstdint>
#include <cstdio>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <variant>
#include <vector>

#define RCLCPP_ERROR(logger, format, text) std::fprintf(logger, "[ERROR] " format "\n", text)

namespace rclcpp {

enum ParameterType : uint8_t {
  PARAMETER_NOT_SET,
  PARAMETER_BOOL,
  PARAMETER_INTEGER,
  PARAMETER_DOUBLE,
  PARAMETER_STRING,
  PARAMETER_BYTE_ARRAY,
  PARAMETER_BOOL_ARRAY,
  PARAMETER_INTEGER_ARRAY,
  PARAMETER_DOUBLE_ARRAY,
  PARAMETER_STRING_ARRAY,
};

// It stands for `Parameter` too.
class ParameterValue {
 public:
  ParameterValue() = default;
  template <typename T>
  explicit ParameterValue(T value) : value_(std::move(value)) {}
  [[nodiscard]] ParameterType get_type() const {
    return static_cast<ParameterType>(value_.index());
  }
  template <typename T>
  [[nodiscard]] const T& get() const {
    return std::get<T>(value_);
  }
  [[nodiscard]] const ParameterValue& get_parameter_value() const { return *this; }

 private:
  std::variant<std::monostate, bool, int64_t, double, std::string, std::vector<uint8_t>,
               std::vector<bool>, std::vector<int64_t>, std::vector<double>,
               std::vector<std::string>>
      value_;
};

struct NodeOptions {
  bool serves_parameters = true;
  NodeOptions& start_parameter_services(bool start) {
    serves_parameters = start;
    return *this;
  }
};

struct Time {
  int64_t count;
  [[nodiscard]] int64_t nanoseconds() const { return count; }
};

struct Duration {};

}  // namespace rclcpp

namespace rclcpp_lifecycle {

struct State {};

// It stands for its own interfaces too.
struct LifecycleNode {
  std::string name;
  std::map<std::string, rclcpp::ParameterValue> overrides;
  std::FILE* log = stderr;

  [[nodiscard]] std::FILE* get_logger() const { return log; }
  [[nodiscard]] const LifecycleNode* get_node_base_interface() const { return this; }
  [[nodiscard]] const LifecycleNode* get_node_parameters_interface() const { return this; }
  [[nodiscard]] const char* get_fully_qualified_name() const { return name.c_str(); }
  [[nodiscard]] const auto& get_parameter_overrides() const { return overrides; }
  [[nodiscard]] auto get_parameter(const std::string& key) const { return overrides.at(key); }
};

}  // namespace rclcpp_lifecycle

namespace hardware_interface {

// A value that is empty is one that the hardware holds.
struct LoanedInterface {
  std::optional<double>* value;
  [[nodiscard]] std::optional<double> get_optional() const { return *value; }
  [[nodiscard]] bool set_value(double given) const {
    *value = given;
    return true;
  }
};

}  // namespace hardware_interface

namespace controller_interface {

enum class CallbackReturn : uint8_t { SUCCESS, FAILURE, ERROR };
enum class return_type : uint8_t { OK, ERROR };
enum class interface_configuration_type : uint8_t { ALL, INDIVIDUAL, NONE };

struct InterfaceConfiguration {
  interface_configuration_type type;
  std::vector<std::string> names;
};

class ControllerInterface {
 public:
  using Loans = std::vector<hardware_interface::LoanedInterface>;

  virtual ~ControllerInterface() = default;
  [[nodiscard]] virtual rclcpp::NodeOptions define_custom_node_options() const { return {}; }
  [[nodiscard]] virtual InterfaceConfiguration command_interface_configuration() const = 0;
  [[nodiscard]] virtual InterfaceConfiguration state_interface_configuration() const = 0;
  virtual CallbackReturn on_init() = 0;
  virtual CallbackReturn on_configure(const rclcpp_lifecycle::State&) = 0;
  virtual CallbackReturn on_activate(const rclcpp_lifecycle::State&) = 0;
  virtual CallbackReturn on_deactivate(const rclcpp_lifecycle::State&) = 0;
  virtual CallbackReturn on_cleanup(const rclcpp_lifecycle::State&) = 0;
  virtual CallbackReturn on_shutdown(const rclcpp_lifecycle::State&) = 0;
  virtual CallbackReturn on_error(const rclcpp_lifecycle::State&) = 0;
  virtual return_type update(const rclcpp::Time&, const rclcpp::Duration&) = 0;

  CallbackReturn init(rclcpp_lifecycle::LifecycleNode node, std::string urdf, unsigned rate) {
    node_ = std::make_shared<rclcpp_lifecycle::LifecycleNode>(std::move(node));
    urdf_ = std::move(urdf);
    rate_ = rate;
    return on_init();
  }
  void assign_interfaces(Loans commands, Loans states) {
    command_interfaces_ = std::move(commands);
    state_interfaces_ = std::move(states);
  }
  [[nodiscard]] auto get_node() const { return node_; }
  [[nodiscard]] unsigned get_update_rate() const { return rate_; }
  [[nodiscard]] const std::string& get_robot_description() const { return urdf_; }

 protected:
  Loans command_interfaces_;
  Loans state_interfaces_;

 private:
  std::shared_ptr<rclcpp_lifecycle::LifecycleNode> node_;
  std::string urdf_;
  unsigned rate_ = 0;
};

}  // namespace controller_interface

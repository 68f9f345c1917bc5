cmake_minimum_required(VERSION 3.16)
project(gp_clf)

set(GP_CLF_TARGET_DIR "${CMAKE_BINARY_DIR}/target" CACHE PATH "Where cargo builds")

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)

file(GLOB interfaces CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES builtin_interfaces)
# CMake refuses to export a folder of the source tree, and scripts/setup keeps NumPy's headers in one.
if(TARGET ${PROJECT_NAME}__rosidl_generator_py)
  get_target_property(headers ${PROJECT_NAME}__rosidl_generator_py INTERFACE_INCLUDE_DIRECTORIES)
  if(headers MATCHES "/\\.deps/")
    list(FILTER headers EXCLUDE REGEX "/site-packages/numpy/")
    set_target_properties(${PROJECT_NAME}__rosidl_generator_py PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${headers}")
  endif()
endif()
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME})
# Over rosidl's empty one, which would hide the Python library of the same name.
if(PYTHON_INSTALL_DIR)
  install(FILES python/gp_clf/__init__.py DESTINATION "${PYTHON_INSTALL_DIR}/gp_clf")
endif()
find_package(controller_interface QUIET)
if(controller_interface_FOUND)
  include(cmake/plugin.cmake)
else()
  message(WARNING "controller_interface was not found, so the plugin gp_clf/Controller is left out. "
    "To add it, install ros2_control and build again with --cmake-force-configure.")
endif()
ament_export_dependencies(rosidl_default_runtime)
ament_package()

# r2r binds to installed interfaces, so cargo runs as the last step of the installation.
find_program(CARGO cargo HINTS "$ENV{HOME}/.cargo/bin")
if(NOT CARGO)
  message(FATAL_ERROR "cargo was not found. Install Rust from https://rustup.rs")
endif()
# rosdep installs the distribution's cargo, which may be too old.
file(STRINGS Cargo.toml needed REGEX "^rust-version = \"" LIMIT_COUNT 1)
string(REGEX MATCH "[0-9.]+" needed "${needed}")
execute_process(COMMAND "${CARGO}" --version WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}" OUTPUT_VARIABLE found)
string(REGEX MATCH "[0-9]+\\.[0-9.]+" found "${found}")
if(NOT found VERSION_GREATER_EQUAL needed)
  set(old "${CARGO}")
  # So that the next build looks again.
  unset(CARGO CACHE)
  message(FATAL_ERROR "gp_clf needs Rust ${needed} or later, and ${old} is version '${found}'. "
    "Install Rust from https://rustup.rs, or run `rustup update stable`, and build again.")
endif()

# r2r follows no dependencies between interface packages, so this names them all.
set(packages gp_clf diagnostic_msgs geometry_msgs nav_msgs rosgraph_msgs sensor_msgs service_msgs std_msgs std_srvs
  trajectory_msgs visualization_msgs)
ament_index_has_resource(control_msgs_prefix rosidl_interfaces control_msgs)
if(control_msgs_prefix)
  list(APPEND packages control_msgs)
else()
  message(WARNING "control_msgs was not found, so the action controller/follow_joint_trajectory is left "
    "out. To add it, install control_msgs and build again with --cmake-force-configure.")
endif()
# r2r regenerates its bindings when this list changes, but not when a definition does.
# A last name made from the definitions, comments aside, turns the one into the other.
set(definitions "")
foreach(file IN LISTS interfaces)
  file(READ "${file}" text)
  string(REGEX REPLACE "#[^\n]*" "" text "${text}")
  string(REGEX REPLACE "[ \t\r\n]+" " " text "${file} ${text} ")
  string(APPEND definitions "${text}")
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${file}")
endforeach()
string(SHA1 digest "${definitions}")
list(APPEND packages "definitions_${digest}")

# search_path(OUT FOLDER...): the folders joined by colons, each once, so that sourcing the
# workspace between two builds does not make cargo start again.
function(search_path out)
  string(REPLACE ":" ";" folders "${ARGN}")
  list(FILTER folders EXCLUDE REGEX "^$")
  list(REMOVE_DUPLICATES folders)
  list(JOIN folders ":" joined)
  set(${out} "${joined}" PARENT_SCOPE)
endfunction()
search_path(ament_path "${CMAKE_INSTALL_PREFIX}" "$ENV{AMENT_PREFIX_PATH}")

# Jazzy's vendor packages announce Gazebo on CMAKE_PREFIX_PATH, and cargo asks pkg-config.
string(REPLACE ":" ";" prefixes "$ENV{CMAKE_PREFIX_PATH}")
list(FILTER prefixes INCLUDE REGEX "/gz_[a-z]+_vendor$")
# One that rosdep installed after ROS was sourced has announced nothing yet.
string(REPLACE ":" ";" underlays "$ENV{AMENT_PREFIX_PATH}")
foreach(underlay IN LISTS underlays)
  file(GLOB vendors "${underlay}/opt/gz_*_vendor")
  list(APPEND prefixes ${vendors})
endforeach()
list(TRANSFORM prefixes APPEND /lib)
search_path(library_path "${CMAKE_INSTALL_PREFIX}/lib" "$ENV{LD_LIBRARY_PATH}" ${prefixes})
list(TRANSFORM prefixes APPEND /pkgconfig)
search_path(pkg_config_path "$ENV{PKG_CONFIG_PATH}" ${prefixes})
execute_process(
  COMMAND "${CMAKE_COMMAND}" -E env "PKG_CONFIG_PATH=${pkg_config_path}" pkg-config --exists gz-transport13 gz-msgs10
  RESULT_VARIABLE gazebo_missing)

file(GLOB nodes CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}/src/bin" src/bin/*.rs)
list(TRANSFORM nodes REPLACE "\\.rs$" "")
if(gazebo_missing)
  message(WARNING "Gazebo Harmonic was not found, so gazebo_bridge is left out and the Gazebo launch "
    "files will not work. To add it, install Gazebo and build again with --cmake-force-configure.")
  list(REMOVE_ITEM nodes gazebo_bridge)
  set(features ros)
else()
  set(features gazebo)
endif()

configure_file(cmake/cargo.env.in cargo.env @ONLY)
configure_file(cmake/install_nodes.cmake.in install_nodes.cmake @ONLY)
install(SCRIPT "${CMAKE_BINARY_DIR}/install_nodes.cmake")

# The wheels have no ros2_control, so scripts/setup builds the plugin against ../include.
set(controller_interface_VERSION 4)
add_library(controller_interface::controller_interface INTERFACE IMPORTED)
target_include_directories(controller_interface::controller_interface INTERFACE "${CMAKE_CURRENT_LIST_DIR}/../include")

# gp_clf/Controller for ros2_control. It links to a library that cargo builds during the installation,
# so install_nodes.cmake builds this target after that.
find_package(pluginlib REQUIRED)

add_library(gp_clf_plugin SHARED IMPORTED)
set_target_properties(gp_clf_plugin PROPERTIES
  IMPORTED_LOCATION "${GP_CLF_TARGET_DIR}/release/libgp_clf_plugin.so"
  INTERFACE_INCLUDE_DIRECTORIES "${PROJECT_SOURCE_DIR}/plugin/include")

add_library(gp_clf_controller MODULE EXCLUDE_FROM_ALL plugin/src/controller.cpp)
target_link_libraries(gp_clf_controller PRIVATE
  gp_clf_plugin controller_interface::controller_interface pluginlib::pluginlib)
target_compile_features(gp_clf_controller PRIVATE cxx_std_17)
# colcon sets no build type, and `update` runs in the manager's loop.
target_compile_options(gp_clf_controller PRIVATE -O2 -Wall -Wextra)
set_target_properties(gp_clf_controller PROPERTIES
  BUILD_WITH_INSTALL_RPATH ON INSTALL_RPATH "$ORIGIN" LIBRARY_OUTPUT_DIRECTORY "${CMAKE_BINARY_DIR}")
if(controller_interface_VERSION VERSION_LESS 4)
  target_compile_definitions(gp_clf_controller PRIVATE GP_CLF_HUMBLE)
endif()
pluginlib_export_plugin_description_file(controller_interface plugin/plugin.xml)

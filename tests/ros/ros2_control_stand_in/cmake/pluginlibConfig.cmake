# Its header is beside controller_interface's.
add_library(pluginlib::pluginlib INTERFACE IMPORTED)
function(pluginlib_export_plugin_description_file category file)
  get_filename_component(folder "${file}" DIRECTORY)
  install(FILES "${file}" DESTINATION "share/${PROJECT_NAME}/${folder}")
endfunction()

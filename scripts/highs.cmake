# Included into HiGHS's own build by setup.sh. Most of that build's time goes into reading the same
# headers for each of 200 files, so this compiles each folder's files as one.
function(compile_by_folder)
  get_target_property(sources highs SOURCES)
  get_target_property(home highs SOURCE_DIR)
  foreach(source IN LISTS sources)
    # The files outside the folders declare names that clash with those inside.
    if(source MATCHES "^([a-z_/]+)/[^/]+\\.(cpp|cc)$")
      string(MAKE_C_IDENTIFIER "${CMAKE_MATCH_1}" group)
      set_source_files_properties("${home}/${source}" TARGET_DIRECTORY highs PROPERTIES UNITY_GROUP "${group}")
    endif()
  endforeach()
  set_target_properties(highs PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP UNITY_BUILD_UNIQUE_ID HIGHS_UNITY_ID)
endfunction()

# An older cmake builds file by file, which is only slower.
if(CMAKE_VERSION VERSION_GREATER_EQUAL 3.20)
  cmake_language(DEFER DIRECTORY "${CMAKE_SOURCE_DIR}" CALL compile_by_folder)
endif()

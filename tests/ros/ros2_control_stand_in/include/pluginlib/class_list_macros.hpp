// A stand-in: the library gets one function, which makes its class if it is asked for by name.
#pragma once

#include <string_view>

// NOLINTBEGIN(bugprone-macro-parentheses): these are types.
#define PLUGINLIB_EXPORT_CLASS(Derived, Base)                          \
  extern "C" Base* stand_in_create(const char* type) {                 \
    return std::string_view(type) == #Derived ? new Derived : nullptr; \
  }
// NOLINTEND(bugprone-macro-parentheses)

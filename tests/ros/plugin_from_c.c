// Drives the plugin's C interface with config/pendulum.yaml, whose path is its argument. It prints
// what happens, for test_plugin.py to judge.

#include <math.h>
#include <stdio.h>

#include "gp_clf.h"

enum { RATE = 200 };

static GpClf* configure(const char* system, char* error, size_t size) {
  const bool yes = true;
  const int64_t rate = RATE;
  const GpClfParameter parameters[] = {
      {"system", GpClfType_Text, (const void*)&system, 1, false},
      {"use_sim_time", GpClfType_Bool, &yes, 1, false},
      {"update_rate", GpClfType_Integer, &rate, 1, false},
  };
  return gp_clf_configure("/controller", parameters, 3, error, size);
}

int main(int count, char** arguments) {
  char cut[8];
  char error[512];
  if (count != 2 || configure("absent.yaml", cut, sizeof cut) || configure("", NULL, 0)) {
    return 1;
  }
  printf("cut: %s\n", cut);
  GpClf* controller = configure(arguments[1], error, sizeof error);
  if (!controller) {
    printf("error: %s\n", error);
    return 1;
  }
  printf("interfaces: [%s, %s, %s]\n", gp_clf_state_interface(controller, 0),
         gp_clf_state_interface(controller, 1), gp_clf_command_interface(controller, 0));
  printf("more: %d\n",
         gp_clf_state_interface(controller, 2) || gp_clf_command_interface(controller, 1));

  double state[] = {0.5, 0};
  double torque = NAN;
  const bool runs_inactive = gp_clf_update(controller, 0, state, &torque);
  printf("inactive: [%d, %d]\n", runs_inactive, !isnan(torque));

  // A pendulum of 1 kg and 1 m, upright at zero.
  bool is_well = gp_clf_activate(controller, &torque);
  for (int64_t cycle = 0; cycle < (int64_t)20 * RATE; ++cycle) {
    is_well &= gp_clf_update(controller, cycle * 1000000000 / RATE, state, &torque);
    state[1] += ((9.81 * sin(state[0])) + torque) / RATE;
    state[0] += state[1] / RATE;
  }
  printf("well: %d\nangle: %.9f\n", is_well, state[0]);
  gp_clf_deactivate(controller, &torque);
  printf("left: %.9f\n", torque);
  gp_clf_cleanup(controller);
  gp_clf_cleanup(NULL);
  return 0;
}

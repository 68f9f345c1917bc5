# Where setup, with-ros and test keep things. Sourced by them.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# Downloads, which several checkouts can share. Each checkout builds into its own .deps/.
deps=${GP_CLF_DEPS:-$root/.deps}
build=$root/.deps/build
install=$root/.deps/install
package=$root/.deps/python
# For the wheels alone, and apart from the installation, so that it hides no real package.
stand_in=$root/.deps/stand_in

# A sourced ROS wins. The second variable tells it from the wheels, which with-ros may have put there.
if [ -n "${AMENT_PREFIX_PATH:-}" ] && [ -z "${_ROS_WHEELS_BOOTSTRAP_COMPLETE:-}" ]; then
  wheels=false venv=$deps/tools
else
  wheels=true venv=$deps/ros
fi

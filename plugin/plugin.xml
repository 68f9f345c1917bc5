<library path="gp_clf_controller">
  <class name="gp_clf/Controller" type="gp_clf::Controller" base_class_type="controller_interface::ControllerInterface">
    <description>Controls joints by their efforts, and learns what the robot's model lacks.</description>
  </class>
</library>

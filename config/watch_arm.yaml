# For identifier.launch.py: watch an arm at its work, and say when it is no longer as it was.
# Put in your own topics and joint names. If goals come by action, take the inputs from arm.yaml.
/**:
  ros__parameters:
    inputs:  # rad
      - "arm_controller/joint_trajectory.positions[shoulder]"
      - "arm_controller/joint_trajectory.positions[elbow]"
      - "arm_controller/joint_trajectory.positions[wrist]"
    outputs:  # rad
      - "joint_states.position[shoulder]"
      - "joint_states.position[elbow]"
      - "joint_states.position[wrist]"
    independent: true
    # This keeps the reference and its alarms over a restart.
    state_file: arm_state.npz

# An arm under joint_trajectory_controller. Put in your own topics and joint names.
/**:
  ros__parameters:
    # The controller's reference is what it really asks of each joint, also for goals sent by action.
    # Joints are looked up by name in each message, so their order does not matter.
    inputs:  # rad
      - "arm_controller/controller_state.reference.positions[shoulder]"
      - "arm_controller/controller_state.reference.positions[elbow]"
    outputs:  # rad
      - "joint_states.position[shoulder]"
      - "joint_states.position[elbow]"
    # Each joint follows its own reference alone, so each is learned on its own. Keep the joints of
    # the two lists in the same order.
    independent: true
    sample_period: 0.02  # s
    horizon: 5  # samples, so 0.1 s ahead
    # Commands and states are stamped by the same computer.
    time_source: header

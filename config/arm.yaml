# A position-controlled arm. Put in your own topics and joint names.
/**:
  ros__parameters:
    # Joints are looked up by name in each message, so their order does not matter.
    inputs:  # rad
      - "joint_commands.position[shoulder]"
      - "joint_commands.position[elbow]"
    outputs:  # rad
      - "joint_states.position[shoulder]"
      - "joint_states.position[elbow]"
    sample_period: 0.02  # s
    horizon: 5  # samples, so 0.1 s ahead
    # Commands and states are stamped by the same computer.
    time_source: header

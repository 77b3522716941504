# A differential-drive base such as a TurtleBot. Topics are relative, so a namespace applies.
/**:
  ros__parameters:
    # For TwistStamped, as from Jazzy on. Without ".twist", they serve Twist too.
    inputs: ["cmd_vel.twist.linear.x", "cmd_vel.twist.angular.z"]  # m/s, rad/s
    outputs: ["odom.twist.twist.linear.x", "odom.twist.twist.angular.z"]  # m/s, rad/s
    sample_period: 0.1  # s
    horizon: 5  # samples, so half a second ahead
    # If the base stops when commands cease, put its timeout here. With 0, a command never expires.
    input_timeout: 0.0  # s

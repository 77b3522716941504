"""Call the excitation node's start service, where there is no `ros2 service call`.

This is for the simulated robots. For a real one, give its namespace: `--ros-args -r __ns:=/`.
"""

import rclpy
from std_srvs.srv import Trigger

PATIENCE = 10.0  # Seconds.

rclpy.init()
node = rclpy.create_node("starter", namespace="example")
client = node.create_client(Trigger, "excitation/start")
if not client.wait_for_service(PATIENCE):
    raise SystemExit("no excitation node is running")
call = client.call_async(Trigger.Request())
rclpy.spin_until_future_complete(node, call, timeout_sec=PATIENCE)
if not call.done():
    raise SystemExit("the excitation node did not answer; its log says whether it has started")
print(call.result().message)
raise SystemExit(0 if call.result().success else 1)

"""config/paper.yaml serves as the node's parameter file beside the simulator."""

from pathlib import Path

PAPER_YAML = Path(__file__).resolve().parents[2] / "config" / "paper.yaml"


def test_the_papers_config_maps_the_simulators_corridor(graph, msg):
    clouds = graph.listen(msg.PointCloud2, "/mhe_slam/landmarks", latched=True)
    truths = graph.listen(msg.PointCloud2, "/ground_truth/landmarks", latched=True)
    graph.start("estimator", arguments=["--params-file", PAPER_YAML])
    graph.start("simulator", {"scenario": "corridor", "speed": 4, "wait_for_estimator": True})
    graph.wait_for(lambda: clouds and clouds[-1].width >= 8 and truths, "a map")

    truth = {int(point["id"]): (point["x"], point["y"]) for point in msg.points(truths[-1])}
    points = msg.points(clouds[-1])
    assert (msg.errors(points, truth) <= points["bound"]).all()
    assert (points["bound"] < points["theory_bound"]).all()
    assert (points["theory_bound"] < 100).all()

"""The demo chip without its flaws, for tests that need the textbook answer."""

from tuneloop.twin import install_demo, read_model, write_model

NO_FLAWS = {"thermal_population": 0, "wander": 0, "drive_chain": [], "flux_chain": []}


def flawless_demo(folder):
    model = read_model(install_demo("demo", folder) / "model.yaml")
    cleared = {f"qubits.{q}.{key}": value for q in model.qubits for key, value in NO_FLAWS.items()}
    write_model(model.replace(cleared), folder / "model.yaml")
    return folder

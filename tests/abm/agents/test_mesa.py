"""Mesa's clock, events, steps and ids, stepped and under `simulate`, on any Mesa."""

import mesa
import pytest

import epitwin as et

MODEL = et.Model(extends="sir", t_end=20).with_size(200).with_start(I=10)
needs_events = pytest.mark.skipif(
    not hasattr(mesa.Model, "schedule_event"), reason="Mesa has events from 3.5"
)


def stepped(kind):
    kind(MODEL, rng=1).run_model()


def simulated(kind):
    et.simulate(MODEL, kind, seed=1, points=2)


def in_pieces(kind):
    if not hasattr(mesa.Model, "run_for"):
        pytest.skip("Mesa has run_for from 3.5")
    world = kind(MODEL, rng=1)
    world.run_for(0.25)
    world.run_until(7.3)
    world.step()
    assert world.t == world.time == pytest.approx(7.3 + world.dt)
    world.run_until(20)


@pytest.fixture(params=[stepped, simulated, in_pieces])
def run(request):
    return request.param


@pytest.mark.parametrize("dt", [0.1, 1, 4])
def test_mesas_clock_is_the_models_time(run, dt):
    times, ends = [], []

    class Watching(et.AgentModel):
        def __init__(self, model, rng):
            super().__init__(model, rng, dt=dt)
            self.after(3.21, self.on_transition, None, None)

        def on_transition(self, agent, name):
            times.append((self.t, self.time))

        def step(self):
            super().step()
            ends.append((self.steps, self.time))

    run(Watching)
    assert (3.21, 3.21) in times and all(t == time for t, time in times) and len(times) > 50
    assert ends == [(n, round(n * dt, 9)) for n in range(1, round(20 / dt) + 1)]


@needs_events
@pytest.mark.parametrize("dt", [0.5, 1, 4])
def test_mesas_events_fire_at_their_times(run, dt):
    from mesa.time import Priority, Schedule

    fired, due = [], []

    class Planned(et.AgentModel):
        def __init__(self, model, rng):
            super().__init__(model, rng, dt=dt)
            self.schedule_event(self.late, at=4, priority=Priority.LOW)
            self.schedule_event(self.early, at=4, priority=Priority.HIGH)
            self.schedule_event(self.early, at=1).cancel()
            self.schedule_recurring(self.regular, Schedule(interval=6.25, start=0))

        def on_transition(self, agent, name):
            if not due:
                due.append(self.t + 1e-6)
                self.schedule_event(self.follow_up, after=1e-6)

        def early(self):
            fired.append((self.t, "early"))

        def late(self):
            fired.append((self.t, "late"))

        def regular(self):
            fired.append((self.t, "regular"))

        def follow_up(self):
            fired.append((self.t, "follow-up"))

    run(Planned)
    regular = [(t, "regular") for t in (0, 6.25, 12.5, 18.75)]
    assert fired == sorted([(4, "early"), (4, "late"), (due[0], "follow-up"), *regular])


@needs_events
def test_an_event_after_the_epidemic_shows_in_the_output_at_its_time():
    class Vaccination(et.AgentModel):
        def __init__(self, model, rng):
            super().__init__(model, rng)
            self.schedule_event(self.vaccinate, at=5)

        def vaccinate(self):
            for agent in list(self.agents):
                self.move(agent, "R")

    quiet = MODEL.with_parameters(beta=0, gamma=0)
    runs = et.simulate(quiet, Vaccination, t_end=6, points=7)
    assert runs["S"][0].tolist() == [190] * 5 + [0] * 2


def test_steps_are_counted_though_step_is_not_overridden():
    seen = []

    class Reading(et.AgentModel):
        def on_transition(self, agent, name):
            seen.append((self.t, self.steps, len(self.datacollector.model_vars["I"])))

    runs = et.simulate(MODEL, Reading, seed=1, t_end=40)
    assert all(steps == rows == int(t) + 1 for t, steps, rows in seen) and seen[-1][0] > 30
    assert (runs.values == et.simulate(MODEL, "mesa", seed=1, t_end=40).values).all()


def test_steps_after_the_last_event_are_counted():
    worlds = []

    class Kept(et.AgentModel):
        def __init__(self, model, rng):
            super().__init__(model, rng, dt=0.3)
            worlds.append(self)

    et.simulate(MODEL, Kept, seed=1, t_end=1e7)
    assert (worlds[0].steps, worlds[0].time, worlds[0].running) == (33_333_334, 1e7, False)


@pytest.mark.parametrize("where", ["step", "on_transition", "after"])
def test_a_run_stops_at_the_end_of_the_step_in_which_running_is_cleared(where):
    worlds = []

    class Stopping(et.AgentModel):
        def __init__(self, model, rng):
            super().__init__(model, rng)
            worlds.append(self)
            if where == "after":
                self.after(9.5, setattr, self, "running", False)

        def on_transition(self, agent, name):
            if where == "on_transition" and self.t > 9:
                self.running = False

    class StoppingInStep(Stopping):
        def step(self):
            super().step()
            self.running = self.steps < 10

    kind = StoppingInStep if where == "step" else Stopping
    stepped(kind)
    runs = et.simulate(MODEL, kind, seed=1, points=21)["R"][0]
    whole = et.simulate(MODEL, "mesa", seed=1, points=21)["R"][0]
    assert [(world.t, world.steps) for world in worlds] == [(10, 10)] * 2
    assert runs.tolist() == [*whole[:10], *[whole[10]] * 11] != whole.tolist()


def test_a_step_in_which_no_time_passes_is_refused():
    class Idle(et.AgentModel):
        def step(self):
            pass

    with pytest.raises(et.ModelError, match=r"must call super\(\).step"):
        simulated(Idle)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize(("most", "last"), [(1000, 20), (20, 20), (19, 19), (5, 5)])
def test_batch_run_reports_every_row_to_the_last(most, last):
    def times(period):
        how = {"max_steps": most, "data_collection_period": period, "display_progress": False}
        return [row["t"] for row in mesa.batch_run(et.AgentModel, {"model": MODEL}, **how)]

    assert times(-1) == [last] and times(1) == list(range(last + 1))


def test_a_users_own_agents_live_among_the_individuals():
    class Clinic(mesa.Agent):
        pass

    events = [
        {"at": 2, "set": {"I": 50}},
        {"at": 3, "move": [{"from": "S", "to": "R", "fraction": 1}]},
    ]
    world = et.AgentModel(et.Model(extends="sir", events=events), rng=1, record=True)
    clinics = [Clinic(world), mesa.Agent(world)]
    for _ in range(4):
        world.step()
        clinics.append(Clinic(world))
    assert len({agent.unique_id for agent in world.agents}) == len(world.agents)
    assert len(world.agents) == sum(world.counts.values()) + 6 and world.counts["S"] == 0
    assert world not in getattr(mesa.Agent, "_ids", ())  # which would keep it alive
    with pytest.raises(et.ModelError, match="own individuals"):
        world.move(clinics[0], "R")
    world.remove_all_agents()
    assert not len(world.agents) and not any(world.counts.values())


def test_an_agents_attributes_without_a_network_or_a_record():
    agent = next(iter(et.AgentModel(MODEL).agents))
    assert (agent.contacts, agent.node, agent.infector) == ([], None, None)
    for name in ("history", "infectees"):
        with pytest.raises(et.ModelError, match="record=True"):
            getattr(agent, name)
    for name in ("compartment", "susceptibility", "infectiousness", "node", "contacts"):
        with pytest.raises(et.ModelError, match=f"{name} cannot be assigned"):
            setattr(agent, name, 1)


def test_runs_that_are_stopped_while_infected_bring_a_warning_on_the_risk():
    class Stopping(et.AgentModel):
        def step(self):
            super().step()
            self.running = False

    with pytest.warns(et.ModelWarning, match="only a lower bound") as caught:
        et.extinction(MODEL, engine=Stopping, runs=3, seed=1, exact=False)
    assert len(caught) == 1


def test_the_end_of_a_step_that_t_end_cuts_short_changes_nothing():
    class Weekly(et.AgentModel):
        def __init__(self, model, rng):
            super().__init__(model, rng, dt=7)

        def step(self):
            super().step()
            self.move(next(agent for agent in self.agents if agent.compartment == "S"), "R")

    model = et.load("sir").with_parameters(beta=0)
    ends = [et.simulate(model, Weekly, seed=1, t_end=end)["S"][0, -1] for end in (7, 10, 14)]
    assert ends == [989, 989, 988]

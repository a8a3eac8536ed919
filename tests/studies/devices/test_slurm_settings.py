import msgspec
import pytest
from msgspec.structs import replace

from studies.devices.placement import SLURM_OPTIONS, place, settings_file
from studies.processes.slurm import SlurmLauncher
from studies.processes.spawning import is_ours
from studies.queue import control
from studies.store import event_log
from studies.store.host import this_host
from studies.store.identity import record_worker
from studies.store.records import Placement
from trainers.errors import InputError
from trainers.events import Failed

SBATCH = next(option for option in SLURM_OPTIONS if option.name == "sbatch")


@pytest.fixture
def slurm_settings(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    monkeypatch.setattr("shutil.which", lambda name: name)
    settings_file().parent.mkdir()
    return settings_file()


def test_slurm_flags_override_the_settings_file(slurm_settings):
    slurm_settings.write_text('[slurm]\npartition = "a"\naccount = "lab"\ntime = 90\njobs = 3\n')
    slurm = place({"on": "slurm", "partition": "b"}).slurm
    assert (slurm.partition, slurm.account, slurm.minutes, slurm.jobs) == ("b", "lab", 90, 3)
    assert place({"on": "slurm", "time": "1-02:30:00"}).slurm.minutes == 1590
    assert place({"on": "slurm", "device": "cpu"}).slurm.gpus == 0
    slurm_settings.write_text('[slurm]\npartiton = "a"\n')
    with pytest.raises(InputError, match=r"settings\.toml.*Did you mean 'partition'"):
        place({"on": "slurm"})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_settings_file_is_read_as_editors_save_it(slurm_settings, encoding):
    slurm_settings.write_bytes('# café\r\n[slurm]\r\naccount = "lab"\r\n'.encode(encoding))
    assert place({"on": "slurm"}).slurm.account == "lab"
    slurm_settings.write_bytes("[slurm]\naccount = lab\n".encode(encoding))
    with pytest.raises(InputError, match=r"settings\.toml is not valid TOML.*needs quotes"):
        place({"on": "slurm"})


@pytest.mark.parametrize(
    "values",
    [
        {"partition": "a\nrm x"},
        {"account": "$(x)"},
        {"memory": "32"},
        {"time": "2"},
        {"time": "soon"},
        {"gpus": "a100:2"},
        {"gpus": "a 100:1"},
        {"constraint": "a\nrm x"},
        {"sbatch": "'comment=a\nrm x'"},
        {"sbatch": "$(x)=1"},
        {"sbatch": "job-n=mine"},
        {"sbatch": "mem=1G"},
    ],
)
def test_text_that_could_change_a_slurm_script_is_refused(slurm_settings, values):
    with pytest.raises(InputError, match=f"--{next(iter(values))}"):
        place({"on": "slurm", **values})


def test_a_gpu_type_a_constraint_and_any_other_option(slurm_settings):
    slurm_settings.write_text(
        '[slurm]\ngpus = 1\nsbatch = { exclude = "n7", nice = 5, exclusive = true }\n'
    )
    flags = SBATCH.parse(["comment=R&D's $(x)", "--nice="])
    slurm = place({"on": "slurm", "gpus": "a100:1", "constraint": "a|b", "sbatch": flags}).slurm
    assert (slurm.gpu_type, slurm.gpus, slurm.constraint) == ("a100", 1, "a|b")
    assert dict(slurm.extra) == {"exclude": "n7", "exclusive": None, "comment": "R&D's $(x)"}


def test_the_users_variables_fill_in_but_never_override(slurm_settings, monkeypatch):
    monkeypatch.setenv("SBATCH_ACCOUNT", "lab")
    monkeypatch.setenv("SBATCH_PARTITION", "short")
    slurm = place({"on": "slurm", "partition": "gpu"}).slurm
    assert (slurm.account, slurm.partition) == ("lab", "gpu")


def test_resuming_changes_only_what_is_named(slurm_settings, idle):
    store, ask = idle
    where = {"partition": "p", "account": "a", "gpus": "a100:1", "cpus": 2, "time": "01:30:00"}
    where |= {"on": "slurm", "device": "auto", "sbatch": ["comment=a b"], "constraint": "x"}
    study = ask("benchmark", name="b", methods="wgeo", seeds=2, **where).study
    old = study.placement
    slurm_settings.write_text('[slurm]\npartition = "other"\n')
    control.stop(store, [study])
    (run,) = control.resume(store, [store.runs()[0]], {"memory": "64G"})
    assert run.order.placement == replace(old, slurm=replace(old.slurm, memory="64G"))
    control.stop(store, [study])
    resumed = [run.order.placement.slurm for run in control.resume(store, [study], {"qos": "q"})]
    assert resumed == [replace(old.slurm, qos="q", memory=memory) for memory in ("64G", "")]
    on_cpu = place({"device": "cpu"}, old)
    assert (on_cpu.slurm.gpus, on_cpu.slurm.partition, on_cpu.devices) == (0, "p", ("cpu",))
    assert place({"jobs": 2}, on_cpu).devices == ("cpu",)
    assert place({"device": "cuda"}, on_cpu).slurm.gpus == 1
    assert place({"on": "local", "device": "cpu"}, old).slurm is None


def test_resuming_says_which_jobs_it_cannot_change(slurm_settings, idle, monkeypatch):
    store, ask = idle
    study, said = ask("benchmark", name="b", methods="wgeo", seeds=2, on="slurm", jobs=1).study, []
    monkeypatch.setattr(SlurmLauncher, "_sbatch", lambda *_: "7")
    SlurmLauncher(store).step()
    runs = control.resume(store, [study], {"memory": "64G"}, warn=said.append)
    assert [run.order.placement.slurm.memory for run in runs] == ["", "64G"]
    assert "do not reach 1 run" in said[0]


def test_a_released_placement_still_decodes_and_resumes(slurm_settings):
    stored = (
        '{"host": "h", "cores": 4, "devices": ["cuda"], "runs_per_gpu": 1, "cache": null, "slurm": '
        '{"partition": "p", "account": "", "qos": "", "minutes": 240, "gpus": 1, "memory": "", '
        '"jobs": 8, "poll_seconds": 20.0, "setup": ["true"]}}'
    )
    old = msgspec.json.decode(stored, type=Placement)
    assert is_ours(old)
    assert place({}, old).slurm.setup == ()  # a store from elsewhere runs no shell line
    slurm_settings.write_text('[slurm]\nsetup = ["true"]\n')
    assert place({}, old).slurm == old.slurm
    slurm_settings.unlink()
    assert place({}, old).slurm == old.slurm


def test_each_allocation_on_a_node_has_its_own_supervisor(monkeypatch, idle):
    store = idle[0]
    store.create()
    monkeypatch.setenv("SLURM_JOB_ID", "11")
    first, lock = place({"device": "cpu"}), store.supervisor_lock(this_host())
    assert is_ours(first)
    monkeypatch.setenv("SLURM_JOB_ID", "12")
    assert not is_ours(first)
    assert store.supervisor_lock(this_host()) != lock
    assert is_ours(place({"device": "cpu"}, first))


def test_shell_lines_that_are_not_the_users_are_never_sent(slurm_settings, idle):
    store, ask = idle
    (run,) = ask("train", on="slurm").runs
    old = run.order.placement
    foreign = replace(old, slurm=replace(old.slurm, setup=("echo theirs",)))
    with store.write() as ledger:
        ledger.put(ledger.reorder(run, replace(run.order, placement=foreign)))
    SlurmLauncher(store).step()
    assert "not from your settings file" in store.run(run.id).note


def test_a_job_whose_gpu_fails_is_sent_to_other_nodes(slurm_settings, idle, monkeypatch):
    store, ask = idle
    files, avoided = store.folder(ask("train", on="slurm").runs[0].id), []

    def sbatch(self, run, nodes):
        avoided.append(sorted(nodes))
        monkeypatch.setenv("SLURMD_NODENAME", f"n{len(avoided)}")
        record_worker(files, "slurm")
        event_log.append(files.events, Failed("ECC error.", True))
        return str(len(avoided))

    monkeypatch.setattr(SlurmLauncher, "_sbatch", sbatch)
    monkeypatch.setattr("studies.processes.slurm._call", lambda *command: "")
    monkeypatch.setattr("studies.processes.slurm._poll_seconds", lambda run: 0)
    launcher = SlurmLauncher(store)
    for _ in range(5):
        launcher.step()
    assert avoided == [[], ["n1"], ["n1", "n2"]]
    assert [(run.status, run.note) for run in store.runs()] == [("failed", "ECC error.")]

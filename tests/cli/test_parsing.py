import pytest


@pytest.mark.parametrize(
    ("arguments", "usage", "ending"),
    [
        ("inv a.csv --straglers 2", "codedinv inv", "--straglers; did you mean --stragglers?"),
        ("inv --wrokers=2 a.csv", "codedinv inv", "--wrokers=2; did you mean --workers?"),
        ("inv a.csv -workers 2", "codedinv inv", "did you mean --workers?"),
        ("worker --key k --mastr h", "codedinv worker", "did you mean --master?"),
        ("keys issue k n --rol worker", "codedinv keys issue", "did you mean --role?"),
        ("--versoin", "codedinv [-h]", "did you mean --version?"),
        ("status --zzz", "codedinv status", "unrecognized arguments: --zzz"),
        ("inv a.csv b.csv", "codedinv inv", "unrecognized arguments: b.csv"),
    ],
)
def test_a_mistake_gets_its_commands_usage_and_the_nearest_flag(command, arguments, usage, ending):
    done = command(*arguments.split())
    assert done.status == 2
    assert done.err.startswith(f"usage: {usage}") and done.err.endswith(f"{ending}\n")


def test_help_and_names_after_two_dashes_are_no_mistakes(command):
    assert command("inv", "--straglers", "--help").status == 0
    assert "unrecognized" not in command("inv", "--", "--odd.csv").err


def test_a_mistyped_flag_cannot_command_the_terminal(command):
    assert r"--\x1b[2J" in command("inv", "a.csv", "--\x1b[2J").err

# Where .ci/run finds interpreters: on the path, or else on conda-forge through micromamba.

FROM_CONDA_FORGE=(--override-channels --channel conda-forge)

# Prints each version such as 3.12, from the newest release on offer down to the given one.
python_versions() {
    local newest
    newest=$(
        {
            echo "${1#3.}"
            python3 -c 'import sys; print(sys.version_info.minor)'
            compgen -c python3. | sed -n 's/^python3\.\([0-9]*\)$/\1/p'
            minors_on_conda_forge || echo "cannot ask conda-forge for a newer Python" >&2
        } | sort -n | tail -n 1
    )
    seq -f '3.%g' "$newest" -1 "${1#3.}"
}

# The pattern leaves out release candidates, such as 3.15.0rc2.
minors_on_conda_forge() {
    command -v micromamba >/dev/null &&
        micromamba search "${FROM_CONDA_FORGE[@]}" --json python |
        sed -n 's/.*"version": *"3\.\([0-9]*\)\.[0-9]*".*/\1/p' | grep .
}

# Prints the interpreter of a version, which it installs in the given folder if need be.
get_python() {
    local python home=$2/python-$1
    for python in "python$1" "$home/bin/python"; do
        # A shim of pyenv's may lead nowhere, and Debian's Python may be unable to make a venv.
        "$python" -c 'import ensurepip, sys; print(sys.executable)' 2>/dev/null && return
    done
    command -v micromamba >/dev/null &&
        micromamba create --yes --quiet --prefix "$home" "${FROM_CONDA_FORGE[@]}" "python=$1" >&2 &&
        echo "$home/bin/python"
}

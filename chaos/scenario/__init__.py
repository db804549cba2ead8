"""What a chaos run is to do: scenario files, the faults drawn from them, and the matrices."""

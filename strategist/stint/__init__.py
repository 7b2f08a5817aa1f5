"""The minimum-time stint: cone program, nonlinear reference, lap library and map."""

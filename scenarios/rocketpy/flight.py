"""An invented sounding rocket, flown in six degrees of freedom by RocketPy."""

from rocketpy import Environment, Flight, GenericMotor, Rocket


def fly(
    wind_east_mps: float, wind_north_mps: float, thrust_n: float, rail_deg: float
) -> dict[str, float]:
    """Return where the rocket lands under its drogue, in metres from the pad."""
    air = Environment(latitude=39.39, longitude=-8.29, elevation=160)
    air.set_atmospheric_model("custom_atmosphere", wind_u=wind_east_mps, wind_v=wind_north_mps)
    motor = GenericMotor(
        thrust_source=thrust_n,
        burn_time=3.5,
        chamber_radius=0.04,
        chamber_height=0.6,
        chamber_position=0.35,
        propellant_initial_mass=2.8,
        nozzle_radius=0.03,
    )
    rocket = Rocket(
        radius=0.065,
        mass=16,
        inertia=(6.5, 6.5, 0.04),
        power_off_drag=0.5,
        power_on_drag=0.45,
        center_of_mass_without_motor=0,
    )
    rocket.add_motor(motor, position=-1.2)
    rocket.add_nose(length=0.55, kind="von karman", position=1.3)
    rocket.add_trapezoidal_fins(4, root_chord=0.14, tip_chord=0.07, span=0.12, position=-1.05)
    rocket.add_parachute("drogue", cd_s=0.8, trigger="apogee", sampling_rate=10)
    flight = Flight(rocket, air, rail_length=6, inclination=rail_deg, heading=135, max_time=2000)
    return {
        "impact_east_m": flight.x_impact,
        "impact_north_m": flight.y_impact,
        "flight_time_s": flight.t_final,
    }

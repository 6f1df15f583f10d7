"""From samples to impedance and conductor temperature."""

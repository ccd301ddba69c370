base:
  kind: fbank
  library: lhotse
  options:
    device: cpu
    dither: 0.0
    energy_floor: 1.0e-10
    feature_type: kaldi-fbank
    frame_length: 0.025
    frame_shift: 0.01
    high_freq: -400.0
    low_freq: 20.0
    norm_filters: false
    num_filters: 4
    preemph_coeff: 0.97
    raw_energy: true
    remove_dc_offset: true
    round_to_power_of_two: true
    sampling_rate: 8000
    snip_edges: false
    torchaudio_compatible_mel_scale: true
    use_energy: false
    use_fft_mag: false
    window_type: povey
checksum: e62d05c1aca4dee10a0de35f5a1fc2ac3e9a839e4ebd0b4e68e72b222b923423
feature_type: splice-compensated
model: cgn.model

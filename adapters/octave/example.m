% Three constant-rate flows through a fading cell. Set SLOTWISE_URL if the service is elsewhere.
addpath(fileparts(mfilename('fullpath')));
url = getenv('SLOTWISE_URL');
if isempty(url)
    url = 'http://127.0.0.1:8000';
end

ids = [7 42 99];
demand_bps = [3e6; 2e6; 1e6];
mean_sinr = 10 .^ ([20; 14; 8] / 10);
slots = 100;
settings.carrier = struct('subcarriers', 24, 'subcarrier_hz', 180e3, 'power_w', 1);
settings.users = struct('id', num2cell(ids), 'demand_bps', num2cell(demand_bps'));
settings.slot_s = 1e-3;
settings.window_slots = 20;
handle = slotwise_cell(url, 'octave-example', settings, getenv('SLOTWISE_API_KEY'));

queued_bits = zeros(3, 1);
for number = 0:slots - 1
    queued_bits = queued_bits + demand_bps * settings.slot_s;
    sinr = -mean_sinr .* log(rand(3, 24));
    reply = slotwise_slot(handle, number, ids, 'sinr', sinr, 'backlog_bytes', queued_bits / 8);
    queued_bits = max(0, queued_bits - reply.rate_bps * settings.slot_s);
end

delivered_bps = demand_bps - queued_bits / (slots * settings.slot_s);
fprintf('user %d: %.2f of %.2f Mbit/s\n', [ids; delivered_bps' / 1e6; demand_bps' / 1e6]);

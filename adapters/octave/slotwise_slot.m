function reply = slotwise_slot(handle, number, users, varargin)
%SLOTWISE_SLOT Schedule one slot of a cell.
%   REPLY = SLOTWISE_SLOT(HANDLE, NUMBER, USERS, NAME, VALUE, ...) takes the users' ids, as numbers or a
%   cell array of text, and then the fields of the API's slot by name. One of them is the channel, with a
%   row for each user: 'sinr', 'sinr_db', 'gain' or 'cqi'.
%
%   REPLY has the fields of the API's allocation, except that REPLY.owner counts from 1, with 0 for unused.
%
%   See also SLOTWISE_CELL.
    if mod(numel(varargin), 2)
        error('slotwise:invalid_input', 'expected a value after each name');
    end
    slot = struct('slot', number, 'users', {users}, 'channel', struct());
    for k = 1:2:numel(varargin)
        name = char(varargin{k});
        if ismember(name, {'sinr', 'sinr_db', 'gain', 'cqi'})
            slot.channel.(name) = varargin{k + 1};
        else
            slot.(name) = varargin{k + 1};
        end
    end
    reply = slotwise_request(handle, 'POST', '/slots', slot);
    reply.owner = reply.owner + 1;
end

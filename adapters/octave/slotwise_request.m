function reply = slotwise_request(handle, method, route, body)
%SLOTWISE_REQUEST Call any route of a cell.
%   STATS = SLOTWISE_REQUEST(HANDLE, 'GET', '/stats')
%   SLOTWISE_REQUEST(HANDLE, 'PUT', '/users/7', struct('demand_bps', 1e6))
%
%   A refusal is an error whose identifier is 'slotwise:' and the service's code.
%   It runs curl, because Octave's webwrite can only send forms.
    base = tempname();
    files = strcat(base, {'.options', '.body', '.reply'});
    cleanup = onCleanup(@() remove(files));

    % Through a file, so that no text of the caller's reaches a shell.
    options = [option('url', [handle.url char(route)]), option('request', method), option('output', files{3})];
    if ~isempty(handle.api_key)
        options = [options, option('header', ['Authorization: Bearer ' handle.api_key])];
    end
    if nargin > 3
        write(files{2}, to_json(body));
        options = [options, option('data-binary', ['@' files{2}]), ...
                   option('header', 'Content-Type: application/json')];
    end
    write(files{1}, [options, option('write-out', '%{http_code}'), option('noproxy', '*')]);
    [failed, said] = system(['curl -q --silent --show-error --globoff --max-time 60 -K "' files{1} '" 2>&1']);
    if failed
        error('slotwise:unreachable', '%s', strtrim(said));
    end

    text = '';
    if exist(files{3}, 'file')
        file = fopen(files{3}, 'r');
        text = native2unicode(fread(file, [1 Inf], '*uint8'), 'UTF-8');
        fclose(file);
    end
    reply = struct();
    if strncmp(text, '{', 1)
        reply = jsondecode(text);
    end
    if said(1) ~= '2' && all(isfield(reply, {'code', 'detail'}))
        error(['slotwise:' reply.code], '%s', reply.detail);
    elseif said(1) ~= '2'
        error('slotwise:unreachable', 'HTTP status %s', said);
    end
end

function line = option(name, value)
    value = char(value);
    if any(double(value) < 32)
        error('slotwise:invalid_input', '%s: expected no control characters', name);
    end
    line = sprintf('%s = "%s"\n', name, strrep(strrep(value, '\', '\\'), '"', '\"'));
end

function write(path, text)
    file = fopen(path, 'w');
    fwrite(file, unicode2native(text, 'UTF-8'));
    fclose(file);
end

function remove(files)
    for k = 1:numel(files)
        if exist(files{k}, 'file')
            delete(files{k});
        end
    end
end

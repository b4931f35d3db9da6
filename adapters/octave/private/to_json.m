function text = to_json(value)
%TO_JSON Like jsonencode, which in Octave 7 writes a gain of 1e-16 as 0, and everywhere writes Inf as null.
    if ischar(value) || isa(value, 'string') || islogical(value)
        text = jsonencode(value);
    elseif isstruct(value) && isscalar(value)
        members = cellfun(@(name) ['"' name '":' to_json(value.(name))], fieldnames(value), 'UniformOutput', false);
        text = ['{' strjoin(members', ',') '}'];
    elseif isstruct(value)
        text = to_json(num2cell(value));
    elseif iscell(value)
        text = ['[' strjoin(cellfun(@to_json, value(:)', 'UniformOutput', false), ',') ']'];
    elseif ~isnumeric(value) || ~isreal(value) || ~ismatrix(value)
        error('slotwise:invalid_input', 'expected real numbers in at most two dimensions, text, structs or cells');
    elseif isscalar(value)
        text = strrep(sprintf(number_format(value), value), 'Inf', 'Infinity');
    elseif isempty(value)
        text = '[]';
    elseif isvector(value)
        text = strrep(sprintf([number_format(value) ','], value), 'Inf', 'Infinity');
        text = ['[' text(1:end - 1) ']'];
    else
        text = to_json(num2cell(value, 2));
    end
end

function format = number_format(value)
% A 64-bit integer, such as an id, would lose its last digits on its way through a double.
    if isa(value, 'uint64')
        format = '%u';
    elseif isinteger(value)
        format = '%d';
    else
        format = '%.17g';
    end
end

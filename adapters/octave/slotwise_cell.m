function handle = slotwise_cell(url, id, settings, api_key)
%SLOTWISE_CELL Make a cell in a Slotwise service, or start it afresh.
%   HANDLE = SLOTWISE_CELL(URL, ID, SETTINGS) takes the fields of the API's cell as a struct:
%   carrier, users, policy and so on. Give users with different fields as a cell array of structs.
%   HANDLE = SLOTWISE_CELL(URL, ID, SETTINGS, API_KEY) sends the key with every call.
%
%   See also SLOTWISE_SLOT, SLOTWISE_REQUEST.
    if nargin < 4
        api_key = '';
    end
    escaped = sprintf('%%%02X', unicode2native(char(id), 'UTF-8'));
    handle = struct('url', [regexprep(char(url), '/$', '') '/v1/cells/' escaped], 'api_key', char(api_key));
    slotwise_request(handle, 'PUT', '', settings);
    slotwise_request(handle, 'POST', '/reset');
end

// What the page shows is in its address, so that it can be shared: #cell=…&user=…&flow=…&first=…&last=…
export const asked = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

export const queryOf = (fields) =>
  new URLSearchParams(Object.entries(fields).filter(([, value]) => value != null && value !== "")).toString();

export const linkTo = (fields) => `#${queryOf(fields)}`;

// The cluster state: its proof, the questions that are asked of it, and the interface of a scheme. A *decision* is one
// version of the state, with the signatures of the coordinators that computed it. Only `decide` changes a state, and
// only its own copy.

export * from './availability';
export * from './decision';
export * from './former-copies';
export * from './growth';
export * from './hang-watch';
export * from './history';
export * from './layout';
export * from './moves';
export * from './options';
export * from './patch';
export * from './pointing';
export * from './reports';
export * from './scheme';
export * from './site';
export * from './spread';
export * from './step';
export * from './subscription';
export * from './table-map';
export * from './table-shape';
export * from './timing';
export * from './upgrades';

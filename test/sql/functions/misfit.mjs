export const returns = 'INT';

export default () => 'seven';

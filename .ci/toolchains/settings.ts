export const settings = { factor: 2 };
/** What the compiler said of each decorated field, as an ORM would ask. */
export const types: string[] = [];

Object.assign(Reflect, { metadata: (_: string, type: { name: string }) => () => void types.push(type.name) });
const column = (_target: object, _name: string): void => {};

export class User {
  @column id?: number;
}

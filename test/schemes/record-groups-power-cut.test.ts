process.env.TEST_SCHEME = 'group';
require('../cluster/power-cut.test');
